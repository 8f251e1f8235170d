"""An option that is typed below a table's heading, where TOML makes it a key of that table."""

import pytest

from support.tables import row, table

MESSAGE = 'message = "{timestamp}{body}"\n'
HEADERS = '[headers]\nX-Time = "{timestamp}"\nX-Sig = "{signature}"\n'
START = MESSAGE + HEADERS


@pytest.fixture
def sign(run, tmp_path, monkeypatch):
    monkeypatch.setenv("HMAC_SECRET", "a secret")
    monkeypatch.setenv("OTHER", "another")

    def sign(text, *options):
        (tmp_path / "t.toml").write_bytes(text.encode())
        return run("sign", "t.toml", "https://a.test/", "--timestamp", 1700000000, *options)

    return sign


def test_an_option_below_headers_gets_a_warning_and_is_still_sent_as_a_header(sign):
    status, out, err = sign(START + 'encoding = "base64"')
    assert (status, "encoding: base64" in out.splitlines()) == (0, True)
    assert err == (
        "hmac-auth: warning: t.toml, line 5: `encoding` is below [headers], so it is a key of that table and"
        " does not set the option; to set the option, move the line above the first table, at line 2\n"
    )


@table(
    row("query", lines='[query]\ndigest = "sha512"', status=0),
    row("fields", lines='[fields]\nencoding = "base64"', status=0),
    row("a variable", lines='[secret_headers_env]\nsecret_env = "OTHER"', status=0),
    row("a field's variable", lines='[secret_fields_env]\nkey_id_env = "OTHER"', status=0),
    row("no variable", lines='[secret_fields_env]\nencoding = "base64"', status=2),
    row("a number", lines="\nwindow = 30", status=2),
    row("a boolean", lines="[query]\nsingle_use = true", status=2),
    row("a list", lines='[fields]\nderive_key = ["{timestamp}"]', status=2),
    row("a built-in field's name", lines='[fields]\ntimestamp = "ms"', status=2),
    row("a rule", lines='[[retry_on]]\nwindow = 30\nreason = "replay"', status=2),
    row("literal braces", lines='\nlist_separator = "{{}}"', status=0),
    row("a secret", lines='\nsecret = "hidden"', status=0),
    row("quotes and comments", lines="  [ 'query' ] # [fields]\r\n\t\"digest\"='sha1' # {x}\r\n", status=0),
)
def test_an_option_in_any_table_is_named_with_its_line_but_not_its_value(sign, lines, status):
    found, _, err = sign(START + lines)
    assert (found, err.count("warning"), "hidden" in err) == (status, 1, False)
    assert err.startswith("hmac-auth: warning: t.toml, line 6: ")


@table(
    row("a field", text=START + 'timestamp = "{timestamp}"'),
    row("a field among text", text=START + '[query]\nnonce = "n-{timestamp|lower}"'),
    row("another case", text=START + 'Encoding = "base64"'),
    row("a comment", text=START + '# encoding = "base64"'),
    row("in its place", text='encoding = "base64"\n' + START),
    row("a dotted key", text='query.encoding = "utf-8"\n' + START),
    row("an inline table", text='query = { encoding = "utf-8" }\n' + START),
    row("a field in use", text=START + 'X-Window = "{window|lower}"\n[fields]\nwindow = "5000"'),
    row("a credential in use", text=START + 'X-Digest = "{digest}"\n[secret_fields_env]\ndigest = "OTHER"'),
    row("inside a string", text=START + '[fields]\ntext = """\nencoding = "base64"\n"""'),
)
def test_a_key_that_is_meant_for_its_table_gets_no_warning(sign, text):
    status, _, err = sign(text)
    assert (status, err) == (0, "")


def test_each_misplaced_option_gets_its_own_line_even_after_a_string_that_looks_like_a_table(sign):
    message = "message = '''{timestamp}\n[headers]\nencoding = 1\n'''\n"
    err = sign(message + HEADERS + 'encoding = "base64"\ndigest = "sha1"', "-O", "digest=sha1")[2]
    assert [line.split(": ")[2] for line in err.splitlines()] == ["t.toml, line 8", "t.toml, line 9"]
    assert err.count("at line 5") == 2
