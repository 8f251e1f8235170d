"""A TOML template of each format version signs as its release did. That release wrote `template.out`."""

from pathlib import Path

import pytest

from hmac_auth_clients._cli import main

CALL = ["POST", "https://a.test/a%20b?z=1&a=2", "-d", "{}", "-H", "X-A: one", "-H", "A|B: two"]


@pytest.mark.parametrize("version", ["version_1", "version_2", "version_3"])
def test_a_stored_template_signs_as_its_release_did(version, monkeypatch, capsys):
    for name, value in {"ACME_SECRET": "5ec2e7", "ACME_KEY": "key-1", "ACME_PASSPHRASE": "phrase"}.items():
        monkeypatch.setenv(name, value)
    template = Path(__file__).parent / version / "template.toml"
    assert main(["sign", str(template), *CALL, "--timestamp", "1700000000", "--nonce", "n1"]) == 0
    assert capsys.readouterr().out == template.with_suffix(".out").read_text()
