"""`read_env` gives a program its URL and its credentials from one place."""

import pytest
from sdks import REGISTRY

from hmac_auth_clients import Bloonio, ConfigError, read_env

from support.vendors import VECTORS, scheme_of

FILE = "RELAY_TENANT_ID=in-the-file\r\nRELAY_TENANT_SECRET=a-secret\r\nRELAY_BASE_URL=https://file.test\r\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_files_url_and_credentials_both_win_over_exported_ones(tmp_path, monkeypatch, encoding):
    monkeypatch.setenv("RELAY_BASE_URL", "https://exported.test")
    monkeypatch.setenv("RELAY_TENANT_ID", "exported")
    (tmp_path / ".env").write_bytes(FILE.encode(encoding))
    env = read_env(tmp_path / ".env")
    assert (env["RELAY_BASE_URL"], Bloonio.from_env(env).key_id) == ("https://file.test", "in-the-file")
    assert "a-secret" not in repr(env)


def test_with_no_file_it_reads_the_environment(monkeypatch):
    monkeypatch.setenv("RELAY_BASE_URL", " https://exported.test\n")
    assert read_env()["RELAY_BASE_URL"] == "https://exported.test"


def test_the_line_where_two_files_were_joined_is_read(tmp_path):
    (tmp_path / ".env").write_bytes(
        FILE.encode("utf-8-sig") + "RELAY_TENANT_SECRET=newer\n".encode("utf-8-sig")
    )
    assert read_env(tmp_path / ".env")["RELAY_TENANT_SECRET"] == "newer"


@pytest.mark.parametrize("last_line", ["OTHER=1", "# a comment"])
def test_an_earlier_secret_does_not_win_if_the_first_file_had_no_last_line_break(tmp_path, last_line):
    (tmp_path / ".env").write_bytes(
        (FILE + last_line).encode() + "RELAY_TENANT_SECRET=newer".encode("utf-8-sig")
    )
    with pytest.raises(ConfigError, match="RELAY_TENANT_SECRET is in the middle of a line"):
        Bloonio.from_env(tmp_path / ".env")


@pytest.mark.parametrize("space", [" ", "\t"])
def test_a_run_of_spaces_is_limited(tmp_path, space):
    (tmp_path / ".env").write_text(f"A=1\nB=a{space * 1000}b")
    assert read_env(tmp_path / ".env")["A"] == "1"
    (tmp_path / ".env").write_text(f"A=1\nB=a{space * 200_000}b")
    with pytest.raises(ConfigError, match="line 2: over 1,000 spaces in a row"):
        read_env(tmp_path / ".env")


@pytest.mark.parametrize("name", VECTORS)
def test_no_scheme_takes_a_secret_that_starts_with_a_byte_order_mark(name):
    with pytest.raises(ConfigError, match=r"byte-order mark.*utf-8-sig"):
        scheme_of(name, secret="\ufeff" + REGISTRY[name].credentials["secret"])
