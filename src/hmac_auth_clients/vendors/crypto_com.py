"""Crypto.com Exchange: https://exchange-docs.crypto.com/exchange/v1/rest-ws/index.html"""

import json
from collections.abc import Mapping, Sequence
from typing import Any
from urllib.parse import parse_qs

from .._core.body import Body
from .._core.body_fields import JSON, json_object
from .._core.errors import ConfigError, MissingSignature
from .._core.request import RequestView, to_bytes
from .._core.settings import Secret, checked_id
from .._core.time_formats import milliseconds
from .._retry.rejections import Rejection, wrong_key_codes
from .._schemes.headers import unknown_key
from .._schemes.replies import Refusal, Reply, json_reply
from .._schemes.scheme import Scheme
from .._schemes.signature import Claim, Signature

_ENVELOPE = {"id", "method", "params", "api_key", "sig", "nonce"}


class CryptoCom(Scheme):
    """Signs calls to Crypto.com Exchange.

    Example:
        import httpx
        from hmac_auth_clients import HttpxAuth
        from hmac_auth_clients.vendors import CryptoCom

        auth = HttpxAuth(CryptoCom.from_env())
        response = httpx.post(
            "https://api.crypto.com/exchange/v1/private/get-open-orders",
            json={"params": {"instrument_name": "BTC_USDT"}},
            auth=auth,
        )

    Give a call's parameters with `json=`, under `params`, and write each number as a string, as Crypto.com
    asks. Crypto.com ignores parameters anywhere else, so `ConfigError` is raised for a call that has others
    and no `params`, or that has `instrument_name` only outside `params`.

    This class adds `api_key`, `sig` and `nonce` to the body. If you leave out `method`, it is taken from the
    path, and if you leave out `id`, that is the nonce.

    The nonce is only the time in milliseconds, so calls take no turns. Market data, under `public/`, is sent
    unsigned.

    Args:
        key_id: The API key.
        secret: The secret key that belongs to the API key.

    `from_env()` reads `CRYPTO_COM_API_KEY` and `CRYPTO_COM_API_SECRET`.
    """

    variables = {"key_id": "CRYPTO_COM_API_KEY", "secret": "CRYPTO_COM_API_SECRET"}
    cli_name = "crypto-com"
    window = 60
    step_ms = 1
    has_nonce = False
    retry_on = (
        Rejection("timestamp", status=400, code_at=("code", 40102)),
        *wrong_key_codes("code", 40101),
    )

    def __init__(self, key_id: str, secret: Secret) -> None:
        super().__init__(secret, key_id=checked_id("key_id", key_id))

    def build(self, request: RequestView, timestamp: float, nonce: str) -> Signature:
        if not self._vendor_wants_signed(request):
            return Signature({}, [])
        now = str(milliseconds(timestamp))
        callers = json_object(Body(request.json_with({})))
        # Crypto.com would ignore parameters that are anywhere else. A cancel for one instrument would then
        # cancel the orders of every instrument.
        if _has_misplaced_parameters(callers, request.query):
            raise ConfigError(
                'Crypto.com reads a call\'s parameters only under "params" in its JSON, and this call has'
                ' them elsewhere; give them like json={"params": {"instrument_name": "BTC_USD"}}. If it'
                ' takes none, say so with "params": {}'
            )
        defaults: dict[str, object] = {"id": now, "method": _method_in(request.path), "params": {}}
        added = {name: value for name, value in defaults.items() if name not in callers}
        parts = _message_of(callers | added | {"api_key": self.key_id, "nonce": now})
        added |= {"api_key": self.key_id, "sig": self.mac(*parts).hex(), "nonce": now}
        return Signature({"Content-Type": JSON}, parts, body=request.json_with(added, at_end=True))

    def key_ids_in(self, request: RequestView) -> Sequence[str]:
        return [str(_signed_document(request).get("api_key"))]

    def read(self, request: RequestView) -> Claim:
        document = _signed_document(request)
        if document.get("api_key") != self.key_id:
            raise unknown_key()
        parts = _message_of(document)
        return Claim(
            offered=[document["sig"].lower()],
            expected=[self.mac(*parts).hex()],
            parts=parts,
            timestamp=int(document["nonce"]) / 1000,
        )

    def stand_in_success(self, request: RequestView) -> Reply:
        return json_reply(200, {"method": _method_in(request.path), "code": 0, "result": {}})

    def stand_in_refusal(self, refusal: Refusal) -> Reply:
        if refusal.reason:
            return json_reply(400, {"code": 40102, "message": "INVALID_NONCE"})
        return json_reply(401, {"code": 40101, "message": "UNAUTHORIZED"})

    def _vendor_wants_signed(self, request: RequestView) -> bool:
        return "/public/" not in request.path


def _has_misplaced_parameters(document: Mapping[str, Any], query: str) -> bool:
    elsewhere = (document.keys() - _ENVELOPE) | parse_qs(query, keep_blank_values=True).keys()
    parameters = document.get("params")
    if parameters is None:
        return bool(elsewhere)
    # A caller who gives `params` may have a use for other members, such as a trace id, but not for this one.
    return (
        "instrument_name" in elsewhere
        and isinstance(parameters, dict)
        and "instrument_name" not in parameters
    )


def _method_in(path: str) -> str:
    """Return the name of the operation: `private/user-balance` for `/exchange/v1/private/user-balance`."""
    return path[path.find("/private/") + 1 :].removeprefix("/")


def _signed_document(request: RequestView) -> dict[str, Any]:
    if b'"sig"' not in bytes(request.body):
        raise MissingSignature("the request's body has no sig")
    return request._json_object()


def _message_of(document: Mapping[str, object]) -> list[bytes]:
    values = [document["method"], document["id"], document["api_key"], document.get("params") or {}]
    return [to_bytes(_flattened(value)) for value in (*values, document["nonce"])]


def _flattened(value: object) -> str:
    """Write a value as Crypto.com signs it: an object is each name and then its value, sorted by name."""
    if isinstance(value, dict):
        return "".join(name + _flattened(value[name]) for name in sorted(value))
    if isinstance(value, list):
        return "".join(map(_flattened, value))
    return value if isinstance(value, str) else json.dumps(value)
