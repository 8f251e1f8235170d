"""The VERACODE-HMAC-SHA-256 request signature of Veracode's APIs."""

from .._core.settings import Secret, checked_id, decode_secret
from .._retry.rejections import DATE_ONLY
from .._template.bases import NamedTemplate


class Veracode(NamedTemplate):
    """Signs calls to Veracode's APIs.

    Example:
        import httpx
        from hmac_auth_clients import HttpxAuth
        from hmac_auth_clients.vendors import Veracode

        auth = HttpxAuth(Veracode.from_env())
        response = httpx.get("https://api.veracode.com/appsec/v1/applications", auth=auth)

    The body is not signed. If the id or the secret starts with a region's prefix, such as `vera01ei-`, this
    class drops the prefix before it signs, as Veracode's own SDK does. The letter after `vera01` is the
    region: `e` for Europe, whose host is `api.veracode.eu`, `f` for FedRAMP, or `g` for global.

    Args:
        key_id: The API ID.
        secret: The API secret key, in hex as Veracode shows it.

    `from_env()` reads `VERACODE_API_KEY_ID` and `VERACODE_API_KEY_SECRET`.
    """

    variables = {"key_id": "VERACODE_API_KEY_ID", "secret": "VERACODE_API_KEY_SECRET"}
    cli_name = "veracode"
    retry_on = DATE_ONLY

    def __init__(self, key_id: str, secret: Secret) -> None:
        super().__init__(
            decode_secret(secret, "utf-8").rpartition(b"-")[2],
            key_id=checked_id("key_id", key_id).rpartition("-")[2],
            secret_encoding="hex",
            derive_key=["{nonce|unhex}", "{timestamp}", "vcode_request_version_1"],
            message="id={key_id|lower}&host={hostname}&url={target}&method={method}",
            headers={
                "Authorization": "VERACODE-HMAC-SHA-256 id={key_id},ts={timestamp},nonce={nonce},"
                "sig={signature}"
            },
            timestamp="ms",
            nonce="hex",
        )

    def rewrite(self, target: str) -> str:
        """Return `target` with each space in its query written as `%20`, because Veracode refuses a `+`."""
        path, mark, query = target.partition("?")
        return path + mark + query.replace("+", "%20")
