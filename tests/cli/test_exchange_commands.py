"""The command, with a vendor that writes into the body or whose nonce must rise."""

import shutil
import subprocess

import pytest

from hmac_auth_clients import vendors

from support.checkers import KEY_ID
from support.exchanges import EXCHANGES, RISING, SECRET, Exchange
from support.servers import Reply


@pytest.fixture
def exchange(running, monkeypatch):
    def start(name):
        kind = getattr(vendors, name)
        for variable, value in zip(kind.variables.values(), (KEY_ID, SECRET), strict=True):
            monkeypatch.setenv(variable, value)
        return kind.cli_name, running(Exchange(name))

    return start


def test_sign_prints_the_body_to_send(run, exchange):
    vendor, server = exchange("Kraken")
    _, out, _ = run("sign", vendor, server.private, "--data", "pair=XBTUSD", "--nonce", "7")
    assert out.endswith("# Send this body (19 bytes):\nnonce=7&pair=XBTUSD\n")


@pytest.mark.skipif(not shutil.which("curl"), reason="it needs curl")
@pytest.mark.parametrize("name", EXCHANGES)
@pytest.mark.parametrize(
    "data", [[], ["--json", "@-", "-H", "Content-Length: 1"]], ids=["no body", "from a pipe"]
)
def test_the_curl_command_is_accepted(run, exchange, name, data):
    vendor, server = exchange(name)
    _, command, _ = run(
        "sign", vendor, "POST", server.private, "--curl", *data, stdin=b'{"params": {"a": "\'"}}\n'
    )
    subprocess.run(["sh", "-c", command], check=True, capture_output=True, timeout=20)
    assert server.verdicts == ["accepted"]


@pytest.mark.parametrize("name", RISING)
def test_request_explains_a_refused_nonce_and_a_wrong_key(run, exchange, name):
    vendor, server = exchange(name)
    assert run("request", vendor, "POST", server.private, "-O", "turn_timeout=5") == (0, "{}", "")
    server.reject_next("forged")
    status, _, advice = run("request", vendor, "POST", server.private)
    assert (status, "API_SECRET" in advice) == (1, True)
    server.last_nonce = 2**62
    status, _, advice = run("request", vendor, "POST", server.private)
    assert (status, "finer unit" in advice) == (1, True)


def test_an_ordinary_error_of_bitfinexs_is_not_taken_for_a_failed_server(run, exchange):
    vendor, server = exchange("Bitfinex")
    server.replies.append(Reply(500, b'["error",10020,"symbol: invalid"]'))
    status, _, advice = run("request", vendor, "POST", server.private)
    assert (status, "ordinary errors" in advice) == (1, True)
