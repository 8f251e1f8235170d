import hashlib
import hmac
import shutil
import socket
import subprocess
import sys

import pytest

from hmac_auth_clients import Bloonio, Bluefin

from support.checkers import APP_SECRET, KEY_ID, SECRET, b64, mac
from support.schemes import BLUEFIN, ROOT, SCHEMES
from support.servers import Reply, dated
from support.tables import row, table

NAMES = {
    "rfc9421": ["message-signatures"],
    "aws": ["aws-sigv4", "-O", "service=execute-api"],
    "webhooks": ["standard-webhooks"],
}
PINNED = ["GET", "https://a.test/", "--timestamp", "1700000000"]
OKX = (ROOT / "examples" / "recipes" / "okx.toml").read_text()
BODY = b"\xff\0 'it' \"$(is)\" `odd`\r\n"


@pytest.fixture
def name(vendor):
    return NAMES.get(vendor, [vendor])


def test_request_sends_a_file_byte_for_byte(run, name, server, tmp_path):
    (tmp_path / "body").write_bytes(BODY)
    assert run("request", *name, "post", server.url + "/x?b=1&a=é", "--data", "@body", "-H", "X-A:  b ") == (
        0,
        "ok",
        "",
    )
    [seen] = server.seen
    assert (seen.verdict, seen.body, seen.header("x-a")) == ("accepted", BODY, "b")


def test_request_joins_a_path_to_the_base_url_labels_json_and_includes_the_head(run, relay, monkeypatch):
    monkeypatch.setenv("RELAY_BASE_URL", relay.url + "/")
    _, out, _ = run("request", "bloonio", "POST", "/x", "--data", "{}", "-i")
    assert out.startswith("HTTP/1.1 200 Status\r\nContent-Length: 2\r\n")
    assert out.endswith("\r\n\r\nok")
    assert (relay.seen[0].target, relay.seen[0].header("content-type")) == ("/x", "application/json")


@pytest.mark.parametrize(
    ("reply", "advice"),
    [
        (Reply(401, b"invalid signature"), "RELAY_TENANT_SECRET or RELAY_TENANT_ID is wrong"),
        (Reply(401, b"missing signature"), "found no signature"),
        (Reply(401, b"replay detected"), "one ledger"),
        (Reply(401, b"timestamp out of window"), "a gateway may have written it"),
        (Reply(401, b"timestamp out of window", dated(200_000)), "time sync"),
        (Reply(403, b"inactive tenant"), "inactive"),
        (Reply(404, b"no"), "says nothing of the signature"),
        (Reply(429, b"slow down", {"Retry-After": "30"}), "a rate limit. Retry-After: 30."),
        (Reply(429, b"too many signatures"), "a rate limit. Wait"),
        (Reply(500, b"no"), "the server or a gateway failed"),
        (Reply(503, b"signature service down", {"Retry-After": "5"}), "may have been done. Retry-After: 5."),
    ],
)
def test_request_explains_a_rejection(run, relay, reply, advice):
    relay.replies.extend([reply] * 2)
    status, out, err = run("request", "bloonio", "GET", relay.url)
    assert (status, out) == (1, reply.body.decode())
    assert advice in err


@table(
    row("by default", options=[], exit_status=0),
    row("--no-retry", options=["--no-retry"], exit_status=1),
)
def test_request_gives_the_measured_skew(run, relay, options, exit_status):
    relay.skew = -1200
    status, _, err = run("request", "bloonio", "GET", relay.url, *options)
    assert status == exit_status
    assert any(f"{seconds} s behind" in err for seconds in range(1198, 1204))


@table(
    row("by default", options=[], sent=2),
    row("--safe", options=["--safe"], sent=1),
)
def test_request_resends_a_replayed_post_unless_told_to_be_safe(run, relay, options, sent):
    relay.reject_next("replayed")
    run("request", "bloonio", relay.url, "-d", "pay", *options)
    assert len(relay.seen) == sent


def test_request_to_a_closed_port_fails_in_one_line(run):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        status, _, err = run("request", "bloonio", "GET", f"http://127.0.0.1:{closed.getsockname()[1]}")
    assert (status, err.count("\n"), "ConnectError" in err) == (1, 1, True)


def test_sign_prints_the_headers_and_explains_the_signed_string(run):
    _, out, _ = run("sign", "keyaux", "POST", *PINNED[1:], "--data", "a\nb\r\\\x1b", "--explain")
    signature = mac(b"1700000000.POST./.a\nb\r\\\x1b").hex()
    assert out.splitlines() == [
        "# Signed string (24 bytes):",
        "#   1700000000.POST./.a\\n",
        "#   b\\r\\\\\\x1b",
        f"X-Signature: {signature}",
        "X-Signature-Timestamp: 1700000000",
        "X-App-Secret: $KEYAUX_APP_SECRET",
    ]


def test_sign_says_when_the_url_must_change(run):
    assert "https://a.test/?a=2&b=1" in run("sign", "blokko", "GET", "https://a.test/?b=1&a=2")[2]


@pytest.mark.skipif(not shutil.which("curl"), reason="needs curl")
@pytest.mark.parametrize("data", ["'$(touch x)' \"é\"\n", "@a b'", "@-"])
def test_the_curl_command_works_in_a_shell(run, name, server, tmp_path, data):
    (tmp_path / "a b'").write_bytes(BODY)
    url = server.url + "/a/../[x]?q='$HOME'&b=1+2"
    _, command, _ = run(
        "sign", *name, "POST", url, "-d", data, "-H", "X-A: `id`", "--curl", "--explain", stdin=BODY
    )
    subprocess.run(["sh"], input=command.encode(), check=True, capture_output=True)
    [seen] = server.seen
    assert (seen.verdict, seen.header("x-a")) == ("accepted", "`id`")
    assert seen.body == (BODY if data[0] == "@" else data.encode())


def capture(headers, body=b"", target="/x?a=1", newline="\r\n"):
    lines = [
        f"POST {target} HTTP/1.1",
        "Host: a.test",
        *map(": ".join, headers.items()),
        f"Content-Length: {len(body)}",
    ]
    return (newline.join(lines) + newline * 2).encode() + body


@pytest.mark.parametrize("newline", ["\r\n", "\n"])
def test_verify_accepts_an_old_capture_unless_asked_about_the_window(run, name, scheme, newline):
    headers = scheme.sign("POST", "https://a.test/x?a=1", BODY, timestamp=1700000000).headers
    request = capture(headers, BODY, newline=newline) + b"\n"
    status, out, _ = run("verify", *name, "-", stdin=request)
    assert (status, out.startswith("valid"), "stale" in out) == (0, True, True)
    assert [run("verify", *name, "-", "--at", at, stdin=request)[0] for at in (1700000001, 1700002000)] == [
        0,
        1,
    ]


@table(
    row(
        "serialised again",
        signed=b'{"b":1,"a":"\xc3\xa9"}',
        sent=b'{"b": 1, "a": "\\u00e9"}',
        cause="serialised again",
    ),
    row("a newline added", signed=b"text", sent=b"text\n", cause="trailing newline that was not signed"),
    row("a newline removed", signed=b"text\n", sent=b"text", cause="had a trailing newline"),
    row("other line endings", signed=b"a\nb", sent=b"a\r\nb", cause="line endings"),
)
@pytest.mark.parametrize("vendor", [name for name in SCHEMES if name != "oauth1"])  # it signs no JSON
def test_verify_names_a_changed_body_for_every_scheme(run, name, scheme, signed, sent, cause):
    headers = scheme.sign("POST", "https://a.test/x?a=1", signed).headers
    status, out, _ = run("verify", *name, "-", stdin=capture(headers, sent))
    assert (status, cause in out) == (1, True)


def by_hand(sent="1700000000000", signed=None, key=SECRET, digest="sha256", spell=bytes.hex):
    message = f"{signed or sent}.{hashlib.sha256(b'').hexdigest()}".encode()
    signature = spell(hmac.digest(key.encode(), message, digest))
    return {"X-Bloonio-Tenant-Id": KEY_ID, "X-Bloonio-Timestamp": sent, "X-Bloonio-Signature": signature}


def keyaux_with_query():
    headers = SCHEMES["keyaux"].sign("POST", "/x", timestamp=1700000000).headers
    return headers | {"X-Signature": mac(b"1700000000.POST./x?a=1.").hex()}


@pytest.mark.parametrize(
    ("scheme", "headers", "cause"),
    [
        ("bloonio", by_hand(sent="1700000000"), "in seconds, where the scheme wants milliseconds"),
        ("bloonio", by_hand(signed="1700000000"), "in seconds, where the scheme wants milliseconds"),
        ("bloonio", by_hand(spell=b64), "written in base64, where the scheme wants hex"),
        ("bloonio", by_hand(digest="sha1"), "hash was sha1"),
        ("bloonio", by_hand(key=SECRET + "\n"), "secret was used with a trailing newline"),
        ("bloonio", by_hand(key="another"), "none of the usual mistakes"),
        ("bloonio", {}, "no X-Bloonio-Tenant-Id header"),
        ("bluefin", BLUEFIN.sign("POST", "/x").headers, "query was left out"),
        ("keyaux", keyaux_with_query(), "query was left in"),
    ],
)
def test_verify_names_the_mistake(run, scheme, headers, cause):
    options = [part for field in headers.items() for part in ("-H", ": ".join(field))]
    status, out, _ = run("verify", scheme, "POST", "/x?a=1", *options)
    assert status == 1
    assert cause in out


def test_verify_names_a_secret_that_should_have_been_decoded(run, monkeypatch):
    monkeypatch.setenv("BLUEFIN_SECRET", b64(b"key"))
    request = capture(Bluefin(KEY_ID, b64(b"key")).sign("POST", "/x?a=1").headers)
    _, out, _ = run("verify", "bluefin", "-", "-O", "secret_encoding=base64", stdin=request)
    assert "as plain text (not decoded), where the scheme wants it decoded from base64" in out


def test_serve_answers_as_the_vendor_logs_no_query_and_reports_a_busy_port(run):
    command = [sys.executable, "-m", "hmac_auth_clients", "serve", "bloonio", "--skew", "600"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as server:
        try:
            url = next(
                word for word in server.stdout.readline().split() if word.startswith("http://127.0.0.1:")
            )
            assert run("request", "bloonio", "GET", url + "/x?token=1")[0] == 0
            assert "can't listen" in run("serve", "bloonio", "--port", url.rpartition(":")[2])[2]
        finally:
            server.terminate()
        out, err = server.communicate()
    assert ([line.split()[:3] for line in out.splitlines()], err) == (
        [["GET", "/x", "401"], ["GET", "/x", "200"]],
        "",
    )


SAVED_AS = {
    "plain": str.encode,
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "CR": lambda text: text.replace("\n", "\r").encode(),
    "UTF-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 with no mark": lambda text: text.encode("utf-16-be"),
}


@pytest.mark.parametrize("save", SAVED_AS.values(), ids=SAVED_AS)
@pytest.mark.parametrize("line", ["{}={}", 'export {}="{}"', "  {} = '{}'  # a note"])
def test_an_env_file_however_it_was_saved_wins_over_the_environment(run, tmp_path, save, line):
    text = "\n".join(
        [line.format("RELAY_TENANT_ID", "other"), "", line.format("RELAY_TENANT_SECRET", "a${HOME}#é"), ""]
    )
    (tmp_path / ".env").write_bytes(save(text))
    _, out, _ = run("sign", "bloonio", *PINNED, "--env-file", ".env")
    expected = Bloonio("other", "a${HOME}#é").sign("GET", "/", timestamp=1700000000).headers
    assert out.splitlines() == list(map(": ".join, expected.items()))


@pytest.mark.parametrize("save", SAVED_AS.values(), ids=SAVED_AS)
def test_a_template_signs_the_same_however_it_was_saved(run, tmp_path, save):
    (tmp_path / "okx.toml").write_bytes(save(OKX))
    assert run("sign", "okx.toml", *PINNED)[1].splitlines() == [
        "OK-ACCESS-KEY: k",
        "OK-ACCESS-TIMESTAMP: 2023-11-14T22:13:20.000Z",
        f"OK-ACCESS-SIGN: {b64(mac(b'2023-11-14T22:13:20.000ZGET/'))}",
        "OK-ACCESS-PASSPHRASE: $OKX_PASSPHRASE",
    ]


ENV, TOML = ["sign", "bloonio", *PINNED, "--env-file", "file"], ["sign", "file", *PINNED]


@pytest.mark.parametrize(
    ("arguments", "file", "cause"),
    [
        ([], "", "required"),
        (["sign", "blunio", *PINNED], "", "unknown scheme"),
        (["sign", "bloonio", *PINNED, "--secret", SECRET], "", "credentials come from"),
        (["sign", "bloonio", *PINNED, "-O", f"secret={SECRET}"], "", "use the environment"),
        (["sign", "bluefin", *PINNED, "-O", "id=x"], "", "id_field"),
        (["sign", "aws-sigv4", *PINNED], "", "-O service=s3"),
        (["sign", "bloonio", "GET", "a.test"], "", "must start with http"),
        (["request", "bloonio", "GET", "http://127.0.0.1:port"], "", "valid host and port"),
        (["request", "bloonio", "http://127.0.0.1", "GET"], "", "one word"),
        (["sign", "bloonio", *PINNED, "-H", SECRET], "", "Name: value"),
        (["sign", "bloonio", *PINNED, "-d", "@absent"], "", "can't read absent"),
        (["sign", "bloonio", *PINNED, "-d", "a", "-d", "b"], "", "more than once"),
        (["verify", "bloonio", "file"], "{}", "request line"),
        (["verify", "bloonio", "file"], "POST / HTTP/1.1\nContent-Length: 9\n\nshort", "shorter"),
        (ENV, "RELAY_TENANT_SECRET=", "RELAY_TENANT_SECRET is empty"),
        (ENV, f'A=1\n\nRELAY_TENANT_SECRET="{SECRET}', "line 3"),
        (ENV, f"RELAY_TENANT_SECRET: {SECRET}", "line 1"),
        (ENV, f"RELAY_TENANT_SECRET=\u201c{SECRET}\u201d", "curly quotes"),
        (ENV, f"RELAY_TENANT_SECRET={SECRET}\u200b", "invisible"),
        (ENV, "A=1\nRELAY_TENANT_SECRET=\udce9", "line 2: the text is not UTF-8"),
        (TOML, "message = {body}", "not valid TOML"),
        (TOML, f'secret = "{SECRET}"\n{OKX}', "no secret"),
        (TOML, OKX.replace("OKX_SECRET", SECRET), "name of a variable"),
        (TOML, OKX.replace("window", "windw"), "no option 'windw'"),
        (TOML, OKX.replace("30", '"30"'), "window must be"),
        (TOML, OKX.replace("code =", "cod ="), "no option 'cod'"),
        (TOML, 'message = "{body}"', "no `headers`"),
    ],
)
def test_a_usage_error_exits_with_2_and_one_line_that_names_its_cause(run, tmp_path, arguments, file, cause):
    (tmp_path / "file").write_bytes(file.encode("utf-8", "surrogateescape"))
    status, out, err = run(*arguments)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert cause in err


def test_a_secret_in_a_templates_message_is_signed_and_shown_masked(run, tmp_path, monkeypatch):
    (tmp_path / "t.toml").write_text(
        """
        message = "{secret|base64}{version}{token}{target}"
        secret_env = "OKX_SECRET"
        fields = { version = "v{method|lower}" }
        query = { ts = "{timestamp}", sig = "{signature}" }
        secret_fields_env = { token = "KEYAUX_APP_SECRET" }
        """
    )
    message = f"{b64(SECRET.encode())}vget{APP_SECRET}/?ts=1700000000".encode()
    assert run("sign", "t.toml", *PINNED, "--explain")[1].splitlines() == [
        f"# Signed string ({len(message)} bytes):",
        "#   <secret>vget<secret>/?ts=1700000000",
        f"# Send it to: https://a.test/?ts=1700000000&sig={mac(message).hex()}",
    ]
    status, out, _ = run("verify", "t.toml", "GET", "/?ts=1700000000&sig=00")
    assert (status, "<secret>vget<secret>/?ts=1700000000" in out) == (1, True)


def test_request_fails_on_a_rejection_inside_a_200(run, relay, tmp_path):
    rule = '[[retry_on]]\nreason = "timestamp"\nstatus = 200\ncode_at = ["retCode", 10002]'
    (tmp_path / "t.toml").write_text(OKX.partition("[[retry_on]]")[0] + rule)
    relay.replies.extend([Reply(200, b'{"retCode": 10002}')] * 2)
    status, _, err = run("request", "t.toml", "GET", relay.url)
    assert (status, "the timestamp was refused" in err) == (1, True)


def test_a_secret_field_is_masked_even_when_encoded(run, relay, tmp_path, monkeypatch):
    monkeypatch.setenv("TOKEN", "to/ken")
    (tmp_path / "t.toml").write_text(
        """
        message = "{header:X-Login}|{header:X-Pass|base64}|{query}|{method}"
        secret_env = "OKX_SECRET"
        headers = { X-Login = "Basic {token|base64}", X-Sig = "{signature}" }
        query = { t = "{token}" }
        secret_fields_env = { token = "TOKEN" }
        secret_headers_env = { X-Pass = "TOKEN" }
        """
    )
    lines = run("sign", "t.toml", *PINNED, "--explain")[1].splitlines()
    assert [line for line in lines[1:] if not line.startswith("X-Sig")] == [
        "#   <secret>|<secret>|<secret>|GET",
        "X-Login: <secret>",
        "X-Pass: $TOKEN",
        "# Send it to: https://a.test/?t=<secret>",
    ]
    assert run("sign", "t.toml", *PINNED, "--curl")[0] == 2
    shown = run("request", "t.toml", relay.url, "-v")[2]
    assert ("GET /?t=<secret>" in shown, "X-Login: <secret>" in shown) == (True, True)
