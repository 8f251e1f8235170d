"""KeyAux: https://keyaux-docs.pages.dev/"""

from .._core.settings import Secret, SecretText, check_not_swapped, checked_header_value, starts_with
from .._retry.rejections import Rejection, wrong_key
from .._schemes.replies import Refusal, Reply, json_reply
from .._template.bases import NamedTemplate


class KeyAux(NamedTemplate):
    """Signs calls to KeyAux's API.

    Example:
        import httpx
        from hmac_auth_clients import HttpxAuth
        from hmac_auth_clients.vendors import KeyAux

        auth = HttpxAuth(KeyAux.from_env())
        response = httpx.post("https://api.keyaux.com/api/v1/init", json={"version": "1.0"}, auth=auth)

    If you give an `app_secret`, it is sent in clear, in the `X-App-Secret` header. If a call is redirected to
    another origin, that header is left out.

    Args:
        secret: The HMAC secret, including its `hk_` prefix.
        app_secret: The app secret, which starts with `as_`. By default no app secret is sent.

    `from_env()` reads `KEYAUX_HMAC_SECRET`, and `KEYAUX_APP_SECRET` if it is set.
    """

    variables = {"secret": "KEYAUX_HMAC_SECRET"}
    optional_variables = {"app_secret": "KEYAUX_APP_SECRET"}
    secret_arguments = ("secret", "app_secret")
    cli_name = "keyaux"
    window = 300
    retry_on = (Rejection("timestamp", text="signature_expired"), wrong_key("invalid_signature"))
    never_retry = ("invalid_signature", "missing_signature")

    def __init__(self, secret: Secret, *, app_secret: SecretText | None = None) -> None:
        check_not_swapped(
            "the secret", "app_secret", starts_with(app_secret, "hk_") and not starts_with(secret, "hk_")
        )
        super().__init__(
            secret,
            message="{timestamp}.{method}.{path}.{body}",
            headers={"X-Signature": "{signature}", "X-Signature-Timestamp": "{timestamp}"},
            secret_headers=(
                None
                if app_secret is None
                else {"X-App-Secret": checked_header_value("app_secret", app_secret)}
            ),
        )

    def stand_in_refusal(self, refusal: Refusal) -> Reply:
        return json_reply(refusal.status, {"error": refusal.message.replace(" ", "_")})
