"""How TikTok Shop's partner API wants a request signed, in the query's `sign` parameter."""

from .._core.body import Body
from .._core.request import RequestView
from .._core.settings import Secret, SecretText
from .._retry.rejections import Rejection, wrong_key, wrong_key_codes
from .._schemes.replies import json_reply
from .._template.bases import NamedTemplate
from .._template.field_functions import SortedParams
from .._template.values import Stamp


def _body_unless_multipart(request: RequestView, stamp: Stamp) -> Body | None:
    return None if request.media_type == "multipart/form-data" else request.body


class TikTokShop(NamedTemplate):
    """Signs calls to TikTok Shop's partner API.

    Example:
        import httpx
        from hmac_auth_clients import HttpxAuth
        from hmac_auth_clients.vendors import TikTokShop

        auth = HttpxAuth(TikTokShop.from_env())
        response = httpx.get(
            "https://open-api.tiktokglobalshop.com/authorization/202309/shops",
            headers={"Content-Type": "application/json"},
            auth=auth,
        )

    A multipart body is not signed.

    A call on behalf of a shop, like the example, needs that shop's `access_token`. The token is sent in
    clear, in the `x-tts-access-token` header. If a call is redirected to another origin, that header is left
    out.

    This class does not verify TikTok Shop's webhooks, which are signed in a different way.

    Args:
        key_id: The app key.
        secret: The app secret.
        access_token: The access token of a shop that has authorised your app. By default no token is sent.

    `from_env()` reads `TIKTOK_SHOP_APP_KEY` and `TIKTOK_SHOP_APP_SECRET`, and `TIKTOK_SHOP_ACCESS_TOKEN` if
    it is set.
    """

    variables = {"key_id": "TIKTOK_SHOP_APP_KEY", "secret": "TIKTOK_SHOP_APP_SECRET"}
    optional_variables = {"access_token": "TIKTOK_SHOP_ACCESS_TOKEN"}
    secret_arguments = ("secret", "access_token")
    cli_name = "tiktok-shop"
    window_ahead = 30
    retry_on = (
        # TikTok Shop uses the code 36009004 for any bad parameter, so these two rules match the text too.
        # They list several statuses because TikTok Shop does not publish which status it answers with.
        Rejection(
            "timestamp", status=(400, 401, 403, 200), code_at=("code", 36009004), text="Invalid timestamp"
        ),
        wrong_key("Invalid credentials", status=(400, 401, 403, 200), code_at=("code", 36009004)),
        *wrong_key_codes("code", 105002, 106001),
    )
    _wrong_key_reply = json_reply(
        401, {"code": 106001, "message": "Invalid credentials. The 'sign' query parameter is invalid."}
    )

    def __init__(self, key_id: str, secret: Secret, *, access_token: SecretText | None = None) -> None:
        super().__init__(
            secret,
            key_id=key_id,
            fields={
                "params": SortedParams("{name}{value}", separator="", escape=False, exclude=["access_token"]),
                "payload": _body_unless_multipart,
            },
            message="{secret}{path}{params}{payload}{secret}",
            query={"app_key": "{key_id}", "timestamp": "{timestamp}", "sign": "{signature}"},
            secret_headers=None if access_token is None else {"x-tts-access-token": access_token},
        )
