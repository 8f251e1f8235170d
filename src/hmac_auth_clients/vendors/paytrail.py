"""Paytrail: https://github.com/paytrail/api-documentation"""

from .._core.settings import Secret
from .._retry.rejections import DATE_ONLY
from .._template.bases import NamedTemplate
from .._template.field_functions import SortedHeaders


class Paytrail(NamedTemplate):
    """Paytrail. `key_id` is the merchant's id. Its signed responses are not checked.

    Set `checkout-transaction-id` yourself on a call about one transaction.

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
