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
    """Paytrail. `key_id` is the merchant's id. Its signed responses are not checked.

    Set `checkout-transaction-id` yourself on a call about one transaction.

    This class does not verify Paytrail's callbacks, which follow another rule. Use `PaytrailCallback` for
    those.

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
    # Either of these marks would let two different queries give the same signed text.
    if any(":" in name or "\n" in name + value for name, value in pairs):
        raise ConfigError("a checkout- parameter has a line break, or a colon in its name; take that out")
    return "\n".join(f"{name}:{value}" for name, value in pairs)


class PaytrailCallback(NamedTemplate):
    """Paytrail's callbacks and redirects, with the same merchant's id and secret as `Paytrail`.

    Each is a GET. Only the `checkout-` parameters of its query are signed, with no time, so a verifier
    remembers one for five minutes only. A payment's redirect and its callback have the same signature, and
    pass if they come to different paths. A customer may reload the redirect's page, so verify that with
    `replay=False`.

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
        return Template.build(self._signer_for(request), request, timestamp, nonce)

    def read(self, request: RequestView) -> Claim:
        return replace(Template.read(self._signer_for(request), request), delivery=request.path)

    def key_ids_in(self, request: RequestView) -> Sequence[str]:
        """This stands beside `read` to tell a verifier that both find the merchant's id in the same place."""
        return super().key_ids_in(request)

    def _signer_for(self, request: RequestView) -> Template:
        is_sha512 = ("checkout-algorithm", "sha512") in decoded_parameters(request)
        return self._with_sha512 if is_sha512 else self
