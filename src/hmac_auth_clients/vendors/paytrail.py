"""Paytrail: https://github.com/paytrail/api-documentation"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from .._core.errors import ConfigError
from .._core.request import RequestView
from .._core.settings import Secret
from .._retry.rejections import DATE_ONLY
from .._schemes.signature import Claim, Signature
from .._template.bases import NamedTemplate, Variant
from .._template.field_functions import SortedHeaders, decoded_parameters
from .._template.template import Template
from .._template.values import Stamp


class Paytrail(NamedTemplate):
    """Signs calls to Paytrail's Payment API.

    Example:
        import httpx
        from hmac_auth_clients import HttpxAuth
        from hmac_auth_clients.vendors import Paytrail

        auth = HttpxAuth(Paytrail.from_env())
        response = httpx.get("https://services.paytrail.com/merchants/payment-providers", auth=auth)

    On a call about one transaction, set the `checkout-transaction-id` header yourself.

    Paytrail signs its responses too, but this class does not check their signatures.

    This class does not verify Paytrail's callbacks, which are signed in a different way. Use
    `PaytrailCallback` to verify them.

    Args:
        key_id: The merchant ID, which is sent as `checkout-account`.
        secret: The merchant's secret key.

    `from_env()` reads `PAYTRAIL_MERCHANT_ID` and `PAYTRAIL_SECRET_KEY`.
    """

    variables = {"key_id": "PAYTRAIL_MERCHANT_ID", "secret": "PAYTRAIL_SECRET_KEY"}
    cli_name = "paytrail"
    retry_on = DATE_ONLY

    def __init__(self, key_id: str, secret: Secret) -> None:
        super().__init__(
            secret,
            key_id=key_id,
            fields={"checkout_headers": SortedHeaders("checkout-")},
            message="{checkout_headers}\n{body}",
            headers={
                "checkout-account": "{key_id}",
                "checkout-algorithm": "sha256",
                "checkout-method": "{method}",
                "checkout-nonce": "{nonce}",
                "checkout-timestamp": "{timestamp}",
                "signature": "{signature}",
            },
            timestamp="iso8601-ms",
        )


def _checkout_parameters(request: RequestView, stamp: Stamp) -> str:
    pairs = sorted(pair for pair in decoded_parameters(request) if pair[0].startswith("checkout-"))
    # The signed text is made of `name:value` lines. A colon in a name, or a line break anywhere, would let
    # two different queries give the same text, and so share a signature.
    if any(":" in name or "\n" in name + value for name, value in pairs):
        raise ConfigError("a checkout- parameter has a line break, or a colon in its name; take that out")
    return "\n".join(f"{name}:{value}" for name, value in pairs)


class PaytrailCallback(NamedTemplate):
    """Verifies Paytrail's callbacks, and the redirects that bring a customer back from Paytrail.

    Example:
        from fastapi import FastAPI, Request
        from hmac_auth_clients import Verifier
        from hmac_auth_clients.fastapi import SignedRouter
        from hmac_auth_clients.vendors import PaytrailCallback

        router = SignedRouter(Verifier(PaytrailCallback.from_env(), replay=False))
        statuses = {}  # in place of your database

        @router.get("/paytrail/callback")
        async def receive_callback(request: Request):
            # This is safe to run twice, and a late copy of "pending" can't undo a final status.
            transaction_id = request.query_params.get("checkout-transaction-id")
            if statuses.get(transaction_id) not in ("ok", "fail"):
                statuses[transaction_id] = request.query_params.get("checkout-status")

        app = FastAPI()
        app.include_router(router)

    A callback or a redirect is a GET, and only the `checkout-` parameters of its query are signed. No time is
    signed.

    Paytrail may call the same URL several times for one purchase, and wants a 2xx each time. A customer may
    also reload the page that a redirect leads to. So pass `replay=False`, and make the handler safe to run
    twice. Without that option, a verifier refuses any repeat on the same path for five minutes.

    Args:
        key_id: The merchant ID, the same as for `Paytrail`.
        secret: The merchant's secret key, the same as for `Paytrail`.

    `from_env()` reads `PAYTRAIL_MERCHANT_ID` and `PAYTRAIL_SECRET_KEY`.
    """

    variables = Paytrail.variables
    cli_name = "paytrail-callback"
    retry_on = ()

    def __init__(self, key_id: str, secret: Secret) -> None:
        rules: dict[str, Any] = {
            "key_id": key_id,
            "fields": {"checkout_parameters": _checkout_parameters},
            "message": "{checkout_parameters}\n{body}",
            "query": {"checkout-account": "{key_id}", "signature": "{signature}"},
        }
        super().__init__(secret, **rules)
        self._with_sha512 = Variant(self, secret, digest="sha512", **rules)

    def build(self, request: RequestView, timestamp: float, nonce: str) -> Signature:
        return Template.build(self._template_for(request), request, timestamp, nonce)

    def read(self, request: RequestView) -> Claim:
        return replace(Template.read(self._template_for(request), request), delivery=request.path)

    def key_ids_in(self, request: RequestView) -> Sequence[str]:
        """Return the merchant ids that the request names, exactly as the base class does.

        A `Verifier` with several merchants calls this method to pick the right secret. It ignores an
        inherited `key_ids_in` in a class that overrides `read`, because the new `read` might look for the id
        elsewhere. Without this override, it would try every merchant's secret on every request.
        """
        return super().key_ids_in(request)

    def _template_for(self, request: RequestView) -> Template:
        is_sha512 = ("checkout-algorithm", "sha512") in decoded_parameters(request)
        return self._with_sha512 if is_sha512 else self
