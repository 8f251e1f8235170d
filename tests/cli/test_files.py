"""Captures and .env files as people have them, and files that are too large or too deep."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from support.checkers import KEY_ID
from support.servers import Reply
from support.tables import row, table

INPUTS = Path(__file__).parent / "inputs"
CURL = (INPUTS / "curl_v.http").read_bytes()
HEAD, BODY = CURL.rsplit(b"\n", 1)
HAR = json.loads((INPUTS / "capture.har").read_bytes())
[ENTRY] = HAR["log"]["entries"]
RAW = (INPUTS / "utf16.http").read_bytes().decode("utf-16").encode().removesuffix(BODY)
UNMEASURED = RAW.replace(b"Content-Length: 33\r\n", b"")


@pytest.fixture
def verify(run, tmp_path):
    def verify(capture, *options, env="bare_name.env"):
        (tmp_path / "capture").write_bytes(capture)
        return run("verify", "bloonio", "capture", "--env-file", INPUTS / env, "--at", 1700000000, *options)

    return verify


def har_of(*entries):
    return json.dumps({"log": {"entries": entries}}).encode()


@pytest.mark.parametrize("env", ["bare_name.env", "cp1252_comment.env"])
@pytest.mark.parametrize("name", ["utf16.http", "curl_v.http", "capture.har"])
def test_verify_reads_a_raw_request_curls_output_and_a_har_file(verify, name, env):
    assert verify((INPUTS / name).read_bytes(), env=env) == (0, "valid: the signature matches.\n", "")


@table(
    row("trailing spaces", capture=CURL.replace(b"\n", b"  \n")),
    row("CR", capture=CURL.replace(b"\r\n", b"\n").replace(b"\n", b"\r")),
    row("UTF-16", capture=CURL.decode().encode("utf-16")),
    row(
        "with the answer", capture=CURL + b"\n* upload completely sent off\n< HTTP/1.1 401 Unauthorized\n<\n"
    ),
    row("second", capture=b"> GET /health HTTP/1.1\n> Host: a\n>\n< HTTP/1.1 200 OK\n" + CURL),
    row("timed", capture=CURL.replace(b"\n>", b"\n12:00:01.123456 >")),
    row("indented", capture=CURL.replace(b"\n>", b"\n    >")),
    row("byte-order mark", capture=json.dumps(HAR).encode("utf-8-sig")),
    row(
        "one signed of two",
        capture=har_of({"request": {"method": "GET", "url": "https://a.test/icon", "headers": []}}, ENTRY),
    ),
)
def test_verify_reads_a_capture_however_it_was_copied_or_saved(verify, capture):
    assert verify(capture)[0] == 0


def test_verify_takes_a_captures_body_or_har_entry_from_an_option(verify):
    assert verify(HEAD, "--data", BODY.decode())[0] == 0
    assert verify(har_of(ENTRY, ENTRY), "--entry", 2)[0] == 0


def test_verify_refuses_data_of_another_length_than_the_capture_declares(verify):
    status, _, err = verify(HEAD.replace(b"Length: 33", b"Length: 30"), "--data", BODY.decode())
    assert (status, "Content-Length is 30 and --data has 33 bytes" in err) == (2, True)


@pytest.mark.parametrize(
    ("capture", "cause"),
    [
        ((INPUTS / "pretty_stale_length.http").read_bytes(), "42 bytes where its Content-Length"),
        (json.dumps(HAR).replace("paired\\", "paired \\").encode(), "34 bytes where its Content-Length"),
        (CURL.decode().encode("cp1252"), "shorter than its Content-Length"),
        (HEAD, "curl -v does not show the body"),
        (json.dumps(HAR).encode()[:-5], "not whole JSON"),
        (har_of(), "no entries"),
        (har_of(ENTRY, ENTRY), "pick one with --entry"),
        (b"POST / HTTP/1.1\nHost: a\n{}", "line 3"),
        (b"", "request line"),
        (
            HEAD + b"\n\r100    33    0     0  100    33      0     27  0:00:01  0:00:01 --:--:--    27\n",
            "not show",
        ),
        (UNMEASURED, "the body may have been left out"),
        (UNMEASURED + b'{\n  "event": "other"\n}', "saved as text"),
        (UNMEASURED + BODY.decode().encode("cp1252"), "not UTF-8"),
        (RAW.replace(b"\r\n", b"\n") + BODY.decode().encode("cp1252") + b"\n", "not UTF-8"),
        (har_of({"request": ENTRY["request"] | {"postData": None}}), "the export has no body"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_capture_in_doubt_is_a_usage_error_and_the_secret_is_not_blamed(verify, capture, cause):
    status, out, err = verify(capture)
    assert (status, out, err.count("\n"), err.startswith("hmac-auth: capture")) == (2, "", 1, True)
    assert cause in err
    assert "secret" not in err.lower()


@pytest.mark.parametrize("newline", [b"\n", b"\r\n"])
@pytest.mark.parametrize("body", [b'{\n  "event": "other"\n}', b'{\n  "event": "other"\n}\n'])
def test_a_pretty_printed_body_of_the_declared_length_is_trusted_and_the_secret_blamed(verify, newline, body):
    head = RAW.replace(b"Length: 33", b"Length: %d" % len(body)).replace(b"\r\n", newline)
    status, out, _ = verify(head + body)
    assert (status, "RELAY_TENANT_SECRET" in out) == (1, True)


def test_an_empty_env_file_argument_means_no_file(run):
    assert run("sign", "bloonio", "https://a.test/", "--env-file", "")[0] == 0


@pytest.mark.parametrize("quote", "'\"")
@pytest.mark.parametrize("line", ["RELAY_TENANT_ID is the tenant", "RELAY_TENANT_ID=other"])
def test_a_line_inside_another_variables_value_is_not_taken_for_a_variable(run, tmp_path, quote, line):
    (tmp_path / ".env").write_text(f"NOTES={quote}first\n{line}\nlast{quote}\n")
    status, out, _ = run("sign", "bloonio", "https://a.test/", "--env-file", ".env")
    assert (status, out.splitlines()[0]) == (0, f"X-Bloonio-Tenant-Id: {KEY_ID}")


@table(
    row(link="{NEXT}", length=100, status=0),
    row(link="{NEXT|lower}", length=100, status=0),
    row(link="{NEXT}", length=101, status=2),
    row(link="{NEXT|lower}", length=2000, status=2),
    row(link="{NEXT}{NEXT}", length=60, status=2),
)
def test_a_chain_of_fields_past_the_limit_is_a_usage_error(run, tmp_path, monkeypatch, link, length, status):
    monkeypatch.setenv("HMAC_SECRET", "a secret")
    fields = [f'f{at} = "{link.replace("NEXT", f"f{at + 1}")}"' for at in range(1, length)]
    lines = [
        'message = "{f1}"',
        "[headers]",
        'X = "{signature}"',
        "[fields]",
        *fields,
        f'f{length} = "{{path}}"',
    ]
    (tmp_path / "t.toml").write_text("\n".join(lines))
    found, _, err = run("sign", "t.toml", "https://a.test/")
    assert (found, err.count("\n"), "limit" in err) == (status, status // 2, bool(status))


def test_an_error_in_a_template_names_the_file_and_the_line(run, tmp_path):
    (tmp_path / "t.toml").write_text('message = "{body}"\n\ndigest = "md4"\n[headers]\nX = "{signature}"')
    (tmp_path / ".env").write_text("HMAC_SECRET=s")
    assert "t.toml, line 3: unknown value for digest" in run("sign", "t.toml", "/", "--env-file", ".env")[2]


def test_a_missing_variable_says_how_to_give_a_file(run, monkeypatch):
    monkeypatch.delenv("RELAY_TENANT_ID")
    assert "--env-file .env" in run("sign", "bloonio", "https://a.test/")[2]


def within(kilobytes, arguments):
    command = f"ulimit -v {kilobytes}; exec {sys.executable} -m hmac_auth_clients {arguments}"
    return subprocess.run(["sh", "-c", command], capture_output=True, text=True)


on_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs ulimit -v and sparse files")
READERS = [
    "verify bloonio file",
    "sign file https://a.test/",
    "sign bloonio https://a.test/ --env-file file",
    "sign bloonio https://a.test/ -d @file",
]


@on_linux
@pytest.mark.usefixtures("run")
@pytest.mark.parametrize("arguments", READERS)
def test_a_file_of_3_gib_is_refused_in_one_line(tmp_path, arguments):
    with open(tmp_path / "file", "wb") as file:
        file.truncate(3 * 1024**3)
    done = within(1_000_000, arguments)
    assert (done.returncode, done.stderr.count("\n"), "over the limit" in done.stderr) == (2, 1, True)


@on_linux
@pytest.mark.usefixtures("run")
@pytest.mark.parametrize(
    ("arguments", "start"), [(READERS[0], '{"log": '), (READERS[1], "a = "), (READERS[3], "")]
)
def test_a_deeply_nested_file_is_refused_in_one_line(tmp_path, arguments, start):
    (tmp_path / "file").write_text(start + "[" * 200_000 + "]" * 200_000)
    done = within(1_000_000, arguments)
    assert (done.returncode, done.stderr.count("\n"), "nested too deeply" in done.stderr) == (2, 1, True)


@on_linux
@pytest.mark.usefixtures("run")
@pytest.mark.full_only
def test_an_answer_larger_than_memory_is_streamed(relay):
    relay.replies.append(Reply(200, bytes(300 * 1024**2)))
    done = within(250_000, f"request bloonio {relay.url} -o /dev/null")
    assert (done.returncode, done.stderr) == (0, "")


@pytest.mark.parametrize("end", [b"\r", b"\r\r\n"])
def test_verify_reads_a_raw_request_whose_lines_end_in_a_carriage_return(verify, end):
    assert verify(RAW.replace(b"\r\n", end) + BODY) == (0, "valid: the signature matches.\n", "")


@table(
    row("raw", capture=b"POST / HTTP/1.1\n" + b"a: b\n" * 1001),
    row("curl", capture=b"> POST / HTTP/1.1\n" + b"> a: b\n" * 1001),
    row(
        "HAR",
        capture=har_of({"request": ENTRY["request"] | {"headers": [{"name": "a", "value": "b"}] * 1001}}),
    ),
)
def test_a_captures_headers_are_limited(verify, capture):
    status, _, error = verify(capture)
    assert (status, "over 1,000 headers" in error) == (2, True)
