"""Rapyd: https://docs.rapyd.net/en/request-signatures.html"""

import re

from .._core.errors import InvalidSignature
from .._core.request import RequestView
from .._core.settings import Secret
from .._retry.rejections import DATE_ONLY, Rejection, wrong_key, wrong_key_codes
from .._schemes.replies import json_reply
from .._template.bases import NamedTemplate

_JSON_STRING = re.compile(rb'"(?:[^"\\]|\\.)*+"')
_SPACE_OR_TRAILING_ZERO = re.compile(rb"\s|\.[0-9]*0(?![0-9])")


class Rapyd(NamedTemplate):
    """Rapyd. It refuses JSON that has spaces between its tokens, or a number with trailing zeros.

    The `json=` of requests and of aiohttp adds such spaces, so serialise the body yourself. Write an amount
    as `10` or as the text `"10.00"`, never as the float `10.0`. Send no body at all in place of `{}`.

        body = json.dumps({"amount": "10.00", "currency": "EUR"}, separators=(",", ":"))
        session.post(url, data=body, headers={"Content-Type": "application/json"})  # on httpx, content=body

    This class does not verify Rapyd's webhooks, which follow another rule. Use `RapydWebhook` for those.

    `from_env()` reads `RAPYD_ACCESS_KEY` and `RAPYD_SECRET_KEY`.
    """

    variables = {"key_id": "RAPYD_ACCESS_KEY", "secret": "RAPYD_SECRET_KEY"}
    cli_name = "rapyd"
    window = 60
    window_ahead = 0
    retry_on = (
        Rejection("timestamp", text="timestamp header is out of allowed range"),
        Rejection("replay", text="salt header value is not valid, same value used"),
        wrong_key("signature did not match"),
        *wrong_key_codes("status.error_code", "UNAUTHENTICATED_API_CALL", or_stale=True),
    )
    _wrong_key_reply = json_reply(
        401,
        {
            "status": {
                "error_code": "UNAUTHENTICATED_API_CALL",
                "status": "ERROR",
                "message": "Invalid signature",
            }
        },
    )

    def __init__(self, key_id: str, secret: Secret) -> None:
        super().__init__(
            secret,
            key_id=key_id,
            message="{method|lower}{target}{nonce}{timestamp}{key_id}{secret}{body}",
            headers={
                "access_key": "{key_id}",
                "salt": "{nonce}",
                "timestamp": "{timestamp}",
                "signature": "{signature|base64}",  # of the hex text
            },
            nonce="hex16",
        )

    def _check_as_the_vendor(self, request: RequestView) -> None:
        body = bytes(request.body)
        is_json = body.lstrip().startswith((b"{", b"["))
        if is_json and _SPACE_OR_TRAILING_ZERO.search(_JSON_STRING.sub(b"", body)):
            raise InvalidSignature(
                "Rapyd refuses JSON with spaces between its tokens or with trailing zeros; see help(Rapyd)"
            )


class RapydWebhook(NamedTemplate):
    """Rapyd's webhooks, with the same keys as `Rapyd`. They sign the whole URL that you gave Rapyd.

    Behind a proxy, give the guard your `public_url`. Rapyd names no window for a webhook, so five minutes is
    our choice.

    `from_env()` reads `RAPYD_ACCESS_KEY` and `RAPYD_SECRET_KEY`.
    """

    variables = Rapyd.variables
    cli_name = "rapyd-webhook"
    retry_on = DATE_ONLY

    def __init__(self, key_id: str, secret: Secret) -> None:
        super().__init__(
            secret,
            key_id=key_id,
            message="{url_scheme}://{host}{target}{nonce}{timestamp}{key_id}{secret}{body}",
            headers={"salt": "{nonce}", "timestamp": "{timestamp}", "signature": "{signature|base64}"},
            nonce="hex16",
        )
