"""Adapters for exchanges."""

import json
from contextlib import suppress
from types import SimpleNamespace
from unittest.mock import Mock, patch
from urllib.parse import unquote

from .limits import COMPACT
from .messages import decoded


class Stopped(Exception):
    """Raised in place of sending."""


def binance(keys, request):
    from binance_common.configuration import ConfigurationRestAPI
    from binance_common.utils import send_request

    session = Mock(**{"request.side_effect": Stopped})
    configuration = ConfigurationRestAPI(keys["key_id"], keys["secret"], request.origin)
    with suppress(Stopped):
        send_request(
            session, configuration, request.method, request.path, dict(request.params), is_signed=True
        )
    call = session.request.call_args.kwargs
    return request.sent(call["headers"], "X-MBX-APIKEY", url=f"{call['url']}?{call['params']}")


def bybit(keys, request):
    from pybit._http_manager import _V5HTTPManager

    manager = _V5HTTPManager(api_key=keys["key_id"], api_secret=keys["secret"])
    payload = request.query if request.method == "GET" else request.body
    headers = manager._prepare_headers(payload, manager.recv_window)
    return request.sent(headers, "X-BAPI-API-KEY", "X-BAPI-TIMESTAMP", "X-BAPI-RECV-WINDOW", "X-BAPI-SIGN")


def coinbase_exchange(keys, request):
    import ccxt

    exchange = ccxt.coinbaseexchange(
        {"apiKey": keys["key_id"], "secret": keys["secret"], "password": keys["passphrase"]}
    )
    exchange.urls["api"]["private"] = request.origin
    # How ccxt spells JSON depends on whether orjson is installed, so it is handed the finished text.
    exchange.json = lambda _: request.body
    params = {"body": "any"} if request.body else dict(request.params)
    call = exchange.sign(request.path[1:], ["private"], request.method, params)
    del call["headers"]["Content-Type"]
    return request.sent(call["headers"], url=call["url"], body=call["body"] or "")


def kucoin(keys, request):
    from kucoin_universal_sdk.internal.infra.default_transport import DefaultTransport
    from kucoin_universal_sdk.model.client_option import ClientOptionBuilder

    builder = ClientOptionBuilder().set_key(keys["key_id"]).set_secret(keys["secret"])
    options = builder.set_passphrase(keys["passphrase"]).build()
    model = SimpleNamespace(
        model_fields={}, to_dict=lambda: dict(request.params), to_json=lambda: request.body
    )
    # The SDK puts values in the path as they are, and leaves the escaping to requests.
    call = DefaultTransport(options, "0").process_request(
        model, False, unquote(request.path), request.origin, request.method, False
    )
    return request.sent(
        call.headers, *(name for name in call.headers if name.startswith("KC-")), url=call.url
    )


def okx(keys, request):
    from okx import utils

    time = utils.get_timestamp()
    message = utils.pre_hash(time, request.method, request.target, request.body, debug=False)
    signature = utils.sign(message, keys["secret"])
    headers = utils.get_header(keys["key_id"], signature, time, keys["passphrase"], "0", debug=False)
    return request.sent(headers, *(name for name in headers if name.startswith("OK-")))


def bitstamp(keys, request):
    import ccxt

    exchange = ccxt.bitstamp({"apiKey": keys["key_id"], "secret": keys["secret"]})
    exchange.urls["api"]["private"] = request.origin + "/api"
    exchange.uuid = lambda: request.nonce
    path = request.path.removeprefix("/api/v2/")
    call = exchange.sign(path, ["private"], request.method, dict(decoded(request.body)))
    call["headers"].pop("Content-Type", None)
    return request.sent(call["headers"], url=call["url"], body=call["body"] or "")


def gate(keys, request):
    from gate_api import ApiClient, Configuration

    client, headers = ApiClient(Configuration(key=keys["key_id"], secret=keys["secret"])), {}
    # The SDK sends the clock's value as it is, fraction and all.
    with patch("time.time", lambda: int(request.timestamp)):
        client.update_params_for_auth(
            request.method, request.url, headers, request.params, request.body, ["apiv4"]
        )
    return request.sent(headers)


def _ccxt_exchange(name, keys, request, nonce):
    import ccxt

    exchange = getattr(ccxt, name)({"apiKey": keys["key_id"], "secret": keys["secret"]})
    exchange.urls["api"] = dict.fromkeys(exchange.urls["api"], request.origin)
    exchange.nonce = exchange.incrementing_nonce = lambda: int(nonce)
    # How ccxt spells JSON depends on whether orjson is installed.
    exchange.json = lambda document: json.dumps(document, **COMPACT)
    return exchange


def kraken(keys, request):
    exchange = _ccxt_exchange("kraken", keys, request, request.nonce)
    params = dict(decoded(request.body)) if request.is_form else json.loads(request.body or "{}")
    call = exchange.sign(request.path.removeprefix("/0/private/"), ["private"], "POST", params)
    return request.sent(call["headers"], url=call["url"], body=call["body"])


def bitfinex(keys, request):
    exchange = _ccxt_exchange("bitfinex", keys, request, request.nonce)
    call = exchange.sign(request.path.removeprefix("/v2/"), ["private"], "POST", json.loads(request.body))
    del call["headers"]["Content-Type"]
    return request.sent(call["headers"], url=call["url"], body=call["body"])


def gemini(keys, request):
    exchange = _ccxt_exchange("gemini", keys, request, request.nonce)
    call = exchange.sign(request.path[1:], ["private"], "POST", json.loads(request.body))
    return request.sent(call["headers"], url=call["url"], body=call["body"])


def crypto_com(keys, request):
    exchange = _ccxt_exchange("cryptocom", keys, request, request.milliseconds)
    exchange.urls["api"]["v1"] = request.origin + "/exchange/v1"
    call = exchange.sign(request.path.removeprefix("/exchange/v1/"), ["v1", "private"], "POST", {})
    return request.sent(call["headers"], url=call["url"], body=call["body"])


def polymarket(keys, request):
    from py_clob_client_v2.clob_types import ApiCreds, RequestArgs
    from py_clob_client_v2.headers.headers import create_level_2_headers

    wallet = SimpleNamespace(address=lambda: keys["address"])
    credentials = ApiCreds(keys["key_id"], keys["secret"], keys["passphrase"])
    call = RequestArgs(request.method, request.path, serialized_body=request.body)
    return request.sent(create_level_2_headers(wallet, credentials, call))
