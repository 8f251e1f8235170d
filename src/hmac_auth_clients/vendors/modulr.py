"""Modulr: https://modulr.readme.io/docs/authentication"""

from .._core.settings import Secret
from .._retry.rejections import DATE_ONLY
from .._template.bases import NamedTemplate


class Modulr(NamedTemplate):
    """Modulr. Only the date and the nonce are signed, so limit the auth to its `origins`.

    The nonce is also the idempotency key. Set `x-mod-nonce` on a call that you may send again; otherwise each
    signature has a new one. When you do send it again with that nonce, add `x-mod-retry: true`.

    This class is for calls to the API. It does not verify Modulr's webhooks, which are set up apart from it.

    `from_env()` reads `MODULR_API_KEY` and `MODULR_API_SECRET`.
    """

    variables = {"key_id": "MODULR_API_KEY", "secret": "MODULR_API_SECRET"}
    cli_name = "modulr"
    nonce_header = "x-mod-nonce"
    retry_on = DATE_ONLY

    def __init__(self, key_id: str, secret: Secret) -> None:
        super().__init__(
            secret,
            key_id=key_id,
            message="date: {timestamp}\nx-mod-nonce: {nonce}",
            headers={
                "Authorization": 'Signature keyId="{key_id}",algorithm="hmac-sha1",'
                'headers="date x-mod-nonce",signature="{signature|quote}"',
                "Date": "{timestamp}",
                "x-mod-nonce": "{nonce}",
            },
            digest="sha1",
            encoding="base64",
            timestamp="http-date",
        )
