"""Modulr: https://modulr.readme.io/docs/authentication"""

from .._core.settings import Secret
from .._retry.rejections import DATE_ONLY
from .._template.bases import NamedTemplate


class Modulr(NamedTemplate):
    """Signs calls to Modulr's API.

    Example:
        import httpx
        from hmac_auth_clients import HttpxAuth
        from hmac_auth_clients.vendors import Modulr

        auth = HttpxAuth(Modulr.from_env(), origins=["https://api-sandbox.modulrfinance.com"])
        response = httpx.get("https://api-sandbox.modulrfinance.com/api-sandbox/accounts", auth=auth)

    Only the date and the nonce are signed, so a signature that reached another host could be used for any
    call to Modulr. Pass `origins` to the auth, as the example does, so that only calls to Modulr are signed.

    Modulr uses the nonce as an idempotency key. Set the `x-mod-nonce` header yourself on a call that you may
    send again. Otherwise each signature gets a new nonce. When you do send the call again with the same
    nonce, add the header `x-mod-retry: true`.

    This class is for calls to the API. It does not verify Modulr's webhooks, which are set up separately from
    the API.

    Args:
        key_id: The API key.
        secret: The HMAC secret that belongs to the API key.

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
