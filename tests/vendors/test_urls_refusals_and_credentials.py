"""What a vendor's API needs besides a right signature: how a URL is spelt, and which answers are failures."""

import hashlib
import hmac
import pickle
from base64 import urlsafe_b64decode, urlsafe_b64encode
from urllib.parse import parse_qs, quote_plus

import httpx
import pytest
from sdks import REGISTRY

from hmac_auth_clients import ConfigError, HttpxAuth, InvalidSignature, Rotating, StaleTimestamp, Verifier
from hmac_auth_clients._cli import main
from hmac_auth_clients.testing import LocalVendor
from hmac_auth_clients.vendors import AzureServiceBus, Binance, Polymarket, RapydWebhook, TencentCloud

from support.checkers import b64
from support.stores import Store
from support.tables import row, table
from support.vendors import scheme_of, with_a_wrong_secret


@table(
    row(name="Veracode", typed="/a+b?z=My+C%2B%2B+App&a=1 2", sent="/a+b?z=My%20C%2B%2B%20App&a=1%202"),
    row(name="AlibabaCloud", typed="/functions/svc$fn?a=$", sent="/functions/svc%24fn?a=$"),
    row(name="AlibabaCloud", typed="/a b+c:d@é/%24%2F/", sent="/a%20b%2Bc%3Ad%40%C3%A9/%24%2F/"),
)
def test_a_target_is_sent_and_signed_as_the_vendor_wants_it_spelt(client, name, typed, sent):
    with LocalVendor(scheme_of(name)) as vendor:
        client.send(client.auth(scheme_of(name)), "GET", vendor.url + typed)
    assert [(each.target, each.accepted) for each in vendor.requests] == [(sent, True)]


def test_line_pays_wrong_key_comes_in_a_200_and_is_an_event():
    events = []
    with LocalVendor(scheme_of("LinePay")) as vendor:
        refused = httpx.post(
            vendor.url, auth=HttpxAuth(with_a_wrong_secret("LinePay"), on_event=events.append)
        )
        accepted = httpx.post(vendor.url, auth=HttpxAuth(scheme_of("LinePay"), on_event=events.append))
    assert (refused.status_code, refused.json()["returnCode"]) == (200, "1106")
    assert (accepted.status_code, accepted.json()["returnCode"]) == (200, "0000")
    assert [type(each).__name__ for each in events] == ["RequestSigned", "RequestRejected", "RequestSigned"]


@pytest.mark.parametrize("code", ["0000", "1172", "9000"])
def test_no_other_answer_of_line_pays_is_sent_again(client, code):
    store = Store(scheme_of("LinePay"), with_a_wrong_secret("LinePay"))
    with LocalVendor(scheme_of("LinePay")) as vendor:
        vendor.respond(200, json={"returnCode": code, "info": {"returnCode": "1106"}})
        client.send(client.auth(Rotating(store.load)), "POST", vendor.url, json={})
    assert len(vendor.requests) == 1


def test_sumsubs_stale_call_is_known_by_its_code(client):
    with LocalVendor(scheme_of("Sumsub")) as vendor:
        vendor.respond(401, json={"errorCode": 4004}, times=1)
        assert client.send(client.auth(scheme_of("Sumsub")), "GET", vendor.url).status == 200


def test_tencents_token_is_sent_unsigned_and_follows_a_rotation(client):
    old, new = (TencentCloud("id", name, service="cvm", security_token=name) for name in ("older", "newer"))
    with LocalVendor(new) as vendor:
        client.send(client.auth(Rotating(Store(old, new).load)), "POST", vendor.url, json={})
    sent = [(each.headers["x-tc-token"], each.accepted) for each in vendor.requests]
    assert sent == [("older", False), ("newer", True)]
    assert "x-tc-token" not in vendor.requests[1].headers["authorization"].lower()


@pytest.mark.parametrize(("functions_key", "token"), [(None, "t"), ("id", "t"), ("another id", None)])
def test_tencents_token_is_read_unless_it_belongs_to_another_key(functions_key, token):
    environ = {
        "TENCENTCLOUD_SECRET_ID": "id",
        "TENCENTCLOUD_SECRET_KEY": "s",
        "TENCENTCLOUD_SESSIONTOKEN": "t",
    }
    if functions_key:
        environ["TENCENTCLOUD_SECRETID"] = functions_key
    assert TencentCloud.from_env(environ).sign("GET", "https://cvm.test/").headers.get("X-TC-Token") == token


def test_tencents_token_is_not_sent_with_a_key_from_elsewhere(tmp_path, monkeypatch):
    class Cvm(TencentCloud):
        def __init__(self, key_id, secret):
            super().__init__(key_id, secret, service="cvm")

    def token_of(scheme):
        return scheme.sign("GET", "https://cvm.test/").headers.get("X-TC-Token")

    for name in ("SECRET_ID", "SECRET_KEY", "SESSIONTOKEN"):
        monkeypatch.setenv(f"TENCENTCLOUD_{name}", "exported")
    file = tmp_path / ".env"
    file.write_text("TENCENTCLOUD_SECRET_ID=other\nTENCENTCLOUD_SECRET_KEY=other\n")
    others = (
        TencentCloud.from_env(file),
        TencentCloud.from_env(key_id="other", secret="other"),
        Cvm.from_env(),
    )
    assert [token_of(each) for each in (TencentCloud.from_env(), *others)] == ["exported", None, None, None]
    file.write_text(file.read_text() + "TENCENTCLOUD_SESSIONTOKEN=its-own\n")
    assert token_of(TencentCloud.from_env(file)) == "its-own"


@table(
    row(registered="https://a.test", arrived="https://a.test/"),
    row(registered="https://a.test/", arrived="https://a.test/"),
    row(registered="https://a.test?shop=1", arrived="https://a.test/?shop=1"),
    row(registered="https://a.test/hook", arrived="https://a.test/hook/", is_accepted=False),
    row(registered="https://a.test", arrived="https://a.test/hook", is_accepted=False),
    is_accepted=True,
)
def test_rapyds_webhook_is_verified_for_the_url_as_it_was_registered(registered, arrived, is_accepted):
    mac = hmac.new(b"secret", f"{registered}saltsalt1700000000keysecret{{}}".encode(), "sha256").hexdigest()
    headers = {"salt": "saltsalt", "timestamp": "1700000000", "signature": b64(mac.encode())}
    verifier = Verifier(RapydWebhook("key", "secret"), clock=lambda: 1.7e9)
    if is_accepted:
        assert verifier.verify("POST", arrived, headers, b"{}")
    else:
        with pytest.raises(InvalidSignature):
            verifier.verify("POST", arrived, headers, b"{}")


@table(
    row(window="30000", age=20, error=None),
    row(window="30000", age=40, error=StaleTimestamp),
    row(window="1000", age=3, error=StaleTimestamp),
    row(window="900000", age=70, error=StaleTimestamp),  # Binance allows a minute at most
    row(window="30000", age=-20, error=StaleTimestamp),  # and a second ahead, whatever the window
    row(window="soon", age=20, error=StaleTimestamp),
    row(window="30000", age=20, secret="wrong", error=InvalidSignature),
    secret="secret",
)
@pytest.mark.parametrize("place", ["query", "form"])
def test_binances_stand_in_obeys_the_window_that_a_request_asks_for(place, window, age, secret, error):
    query, form = (f"?recvWindow={window}", "") if place == "query" else ("", f"recvWindow={window}")
    headers = {"Content-Type": "application/x-www-form-urlencoded"}
    with LocalVendor(Binance("key", "secret"), clock=lambda: 1.7e9) as vendor:
        url = f"{vendor.url}/api/v3/order{query}"
        signed = Binance("key", secret).sign("POST", url, form, headers=headers, timestamp=1.7e9 - age)
        httpx.post(signed.url, content=form, headers=headers | signed.headers)
    [request] = vendor.requests
    assert isinstance(request.error, error or type(None))


def test_polymarket_signs_the_very_bytes_that_the_client_sends(client):
    key = REGISTRY["Polymarket"].credentials["secret"]
    with LocalVendor(scheme_of("Polymarket")) as vendor:
        url = vendor.url + "/order?unsigned=1"
        client.send(client.auth(scheme_of("Polymarket")), "POST", url, json={"note": "it's é", "on": True})
    [request] = vendor.requests
    message = request.headers["poly_timestamp"].encode() + b"POST/order" + request.body
    mac = hmac.digest(urlsafe_b64decode(key), message, "sha256")
    assert request.headers["poly_signature"] == urlsafe_b64encode(mac).decode()


def test_polymarket_refuses_a_private_key_as_the_address_and_does_not_show_it():
    with pytest.raises(ConfigError, match="private key") as caught:
        Polymarket("key", b64(b"secret"), passphrase="phrase", address="0x" + "ab" * 32)
    assert "abab" not in str(caught.value)


KEY = b64(hashlib.sha256(b"used as text").digest())
CONNECTION_STRING = f"Endpoint=sb://ns.test/;SharedAccessKeyName=send;SharedAccessKey={KEY};EntityPath=orders"


@table(
    row(path="/orders/messages?timeout=60", entity="/orders"),
    row(path="/news/subscriptions/eu/messages/head", entity="/news/subscriptions/eu"),
    row(path="/orders/messages/7/lock-token", entity="/orders"),
    row(path="/messages/messages", entity="/messages"),
    row(path="/orders", entity="/orders"),
)
def test_a_service_bus_token_is_for_the_entity_and_lasts_five_minutes(path, entity):
    scheme = pickle.loads(pickle.dumps(AzureServiceBus.from_connection_string(CONNECTION_STRING + ";\n")))
    header = scheme.sign("POST", "https://ns.test" + path, timestamp=1000).headers["Authorization"]
    resource = "https://ns.test" + entity
    mac = b64(hmac.digest(KEY.encode(), f"{quote_plus(resource)}\n1300".encode(), "sha256"))
    token = parse_qs(header.removeprefix("SharedAccessSignature "))
    assert token == {"sr": [resource], "sig": [mac], "se": ["1300"], "skn": ["send"]}


@pytest.mark.parametrize("written", [str.encode, '"{}"'.format, "'{}'\n".format])
def test_a_connection_string_may_be_bytes_or_in_quotes(written):
    scheme = AzureServiceBus.from_connection_string(written(CONNECTION_STRING.partition(";EntityPath")[0]))
    assert scheme.key_tag == AzureServiceBus("send", KEY).key_tag


def test_service_bus_refuses_the_key_in_place_of_its_name():
    with pytest.raises(ConfigError, match="looks like the key"):
        AzureServiceBus(KEY, "send")


@pytest.mark.parametrize(
    "build",
    [
        lambda: AzureServiceBus("send", CONNECTION_STRING),
        lambda: AzureServiceBus(CONNECTION_STRING, KEY),
        lambda: AzureServiceBus.from_connection_string(KEY),
        lambda: AzureServiceBus.from_connection_string(f"Endpoint=sb://ns.test/;SharedAccessKey={KEY}"),
    ],
)
def test_a_misplaced_or_partial_connection_string_is_refused_and_not_shown(build):
    with pytest.raises(ConfigError, match="connection string") as caught:
        build()
    assert KEY not in str(caught.value)


def test_service_bus_expired_token_is_a_wrong_clock_and_not_a_wrong_key(client):
    store = Store(scheme_of("AzureServiceBus"), with_a_wrong_secret("AzureServiceBus"))
    with LocalVendor(scheme_of("AzureServiceBus"), skew=600) as vendor:
        client.send(client.auth(Rotating(store.load)), "POST", vendor.url + "/orders/messages", json={})
    assert [each.accepted for each in vendor.requests] == [False, True]


def xml_error(code, message, tag="Message"):
    return f"<Error><Code>{code}</Code><{tag}>{message}</{tag}><Resource>/a/b</Resource></Error>".encode()


TRACKING = " TrackingId:9f1c, SystemTracker:ns.servicebus.windows.net:queue, Timestamp:2026-01-01T00:00:00"


@table(
    row(body=xml_error(401, "InvalidSignature: The token has an invalid signature." + TRACKING, "Detail")),
    row(body=xml_error(401, "SubCode=40103: Invalid authorization token signature" + TRACKING, "Detail")),
    row(body=xml_error(401, "SubCode=401030: Something else", "Detail"), sends=1),
    row(name="AwsSigV4", status=403, body=xml_error("AccessDenied", "Forbidden: No such key: GK31c2")),
    row(name="AwsSigV4", status=404, body=xml_error("NoSuchKey", "No such key: a/b"), sends=1),
    row(
        name="AwsSigV4", status=403, body=xml_error("NoSuchKey", "The specified key does not exist."), sends=1
    ),
    name="AzureServiceBus",
    status=401,
    sends=2,
)
def test_a_real_servers_words_for_a_wrong_key_let_a_new_key_cure_a_post(name, status, body, sends):
    answers = [httpx.Response(200), httpx.Response(status, content=body)]
    auth = HttpxAuth(Rotating(Store(with_a_wrong_secret(name), scheme_of(name)).load))
    with httpx.Client(auth=auth, transport=httpx.MockTransport(lambda _: answers.pop())) as client:
        client.post("https://a.test/queue/messages")
    assert 2 - len(answers) == sends


def test_rclones_words_for_a_clock_that_is_behind_correct_it():
    def rclone(request):
        stamps.append(request.headers["x-amz-date"])
        words = (
            "The difference between the request time and the server&#39;s time exceeds the maximum allowed"
        )
        headers = {"Date": "Tue, 14 Nov 2023 23:13:20 GMT"}
        return httpx.Response(400, content=xml_error("AccessDenied", words), headers=headers)

    stamps, auth = [], HttpxAuth(scheme_of("AwsSigV4"), clock=lambda: 1.7e9, retry="safe")
    with httpx.Client(auth=auth, transport=httpx.MockTransport(rclone)) as client:
        client.post("https://a.test/bucket/key")
    assert stamps == ["20231114T221320Z", "20231114T231320Z"]


def test_polymarket_does_not_retry_for_a_clock_that_is_a_little_fast_but_a_later_call_passes():
    def polymarket(request):
        status = 200 if int(request.headers["poly_timestamp"]) <= 1.7e9 + 1 else 401
        statuses.append(status)
        headers = {"Date": "Tue, 14 Nov 2023 22:13:20 GMT"}
        return httpx.Response(status, json={"error": "Unauthorized/Invalid api key"}, headers=headers)

    statuses, auth = [], HttpxAuth(scheme_of("Polymarket"), clock=lambda: 1.7e9 + 100)
    with httpx.Client(auth=auth, transport=httpx.MockTransport(polymarket)) as client:
        for _ in range(3):
            client.get("https://a.test/data/orders")
    assert statuses == [401, 401, 200]


NO_TOKEN = {"SECRET_ID": "cli", "SECRET_KEY": "cli-secret"}
COMMAND_LINE = NO_TOKEN | {"TOKEN": "cli-token"}
FUNCTION = {"SECRETID": "fn", "SECRETKEY": "fn-secret", "SESSIONTOKEN": "fn-token"}


@table(
    row("the command line's", exported=COMMAND_LINE, key="cli", token="cli-token"),
    row("a function's", exported=FUNCTION, key="fn", token="fn-token"),
    row("both", exported=COMMAND_LINE | FUNCTION, key="cli", token="cli-token"),
    row("a mix", exported=FUNCTION | {"SESSIONTOKEN": "", "TOKEN": "t"}, key="fn", token="t"),
    row(
        "a file's key in a function",
        exported=FUNCTION,
        saved={"SECRETID": "f", "SECRETKEY": "f-secret"},
        key="f",
    ),
    row("a file's token for its own key", exported=NO_TOKEN, saved=FUNCTION, key="cli"),
    row("a file with two keys", exported={}, saved=NO_TOKEN | FUNCTION, key="cli"),
    row("a file's mix", exported=NO_TOKEN, saved={"SECRETID": "fn", "TOKEN": "t"}, key="cli"),
    row("a file with only a token", exported=NO_TOKEN, saved={"TOKEN": "t"}, key="cli", token="t"),
    row("a file's key", exported=COMMAND_LINE, saved={"SECRET_ID": "f", "SECRET_KEY": "f-secret"}, key="f"),
    row("a file's key and token", exported=FUNCTION, saved=COMMAND_LINE, key="cli", token="cli-token"),
    row("a function's in a file", exported={}, saved=FUNCTION, key="fn", token="fn-token"),
    row("a given key", exported=COMMAND_LINE, options={"key_id": "g", "secret": "g-secret"}, key="g"),
    saved={},
    options={},
    token=None,
)
def test_tencents_variables_in_each_spelling(tmp_path, monkeypatch, exported, saved, options, key, token):
    for name, value in exported.items():
        monkeypatch.setenv(f"TENCENTCLOUD_{name}", value)
    (tmp_path / ".env").write_text("".join(f"TENCENTCLOUD_{name}={value}\n" for name, value in saved.items()))
    found = TencentCloud.from_env(tmp_path / ".env", **options)
    meant = TencentCloud(key, f"{key}-secret", security_token=token)
    assert found.sign("GET", "https://cvm.test/", timestamp=1) == meant.sign(
        "GET", "https://cvm.test/", timestamp=1
    )


def test_half_a_tencent_key_is_not_replaced_with_the_functions_own():
    environ = {f"TENCENTCLOUD_{name}": value for name, value in (FUNCTION | {"SECRET_KEY": "s"}).items()}
    with pytest.raises(ConfigError, match="TENCENTCLOUD_SECRET_ID"):
        TencentCloud.from_env(environ)


@pytest.mark.parametrize("exported", [COMMAND_LINE, FUNCTION], ids=["command line", "function"])
def test_the_command_hides_tencents_token_in_each_spelling(monkeypatch, capsys, exported):
    for name, value in exported.items():
        monkeypatch.setenv(f"TENCENTCLOUD_{name}", value)
    main(["sign", "tencent-cloud", "GET", "https://cvm.test/"])
    shown = capsys.readouterr().out
    assert "X-TC-Token" in shown
    assert "-token" not in shown


TOKEN = "SharedAccessSignature sr=https%3A%2F%2Fa.test%2Fq&sig=c2VjcmV0%3D&se=1700000000&skn=send"


@pytest.mark.parametrize(
    "build",
    [
        lambda: AzureServiceBus("send", TOKEN),
        lambda: AzureServiceBus("send", TOKEN.partition(" ")[2]),
        lambda: AzureServiceBus(TOKEN, "key"),
        lambda: AzureServiceBus.from_connection_string(
            f"Endpoint=sb://a.test/;SharedAccessSignature={TOKEN}"
        ),
    ],
)
def test_a_ready_made_token_is_no_key_for_the_service_bus(build):
    with pytest.raises(ConfigError, match="as it is in the Authorization header") as caught:
        build()
    assert "c2VjcmV0" not in str(caught.value)
