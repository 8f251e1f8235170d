"""Kong's hmac-auth plugin: https://github.com/Kong/kong"""

from .._core.settings import Secret, checked_flag
from .._retry.rejections import Rejection, wrong_key
from .._template.bases import NamedTemplate


class Kong(NamedTemplate):
    """Kong's hmac-auth plugin. `key_id` is the credential's username.

    It signs the date, the request line and the body's digest. A request line holds over HTTP/1.1 only, so
    pass `http2=True` if you use HTTP/2: `@request-target` is then signed in its place.

    `from_env()` reads `KONG_HMAC_USERNAME` and `KONG_HMAC_SECRET`.
    """

    variables = {"key_id": "KONG_HMAC_USERNAME", "secret": "KONG_HMAC_SECRET"}
    cli_name = "kong"
    retry_on = (
        Rejection("timestamp", text="a valid date or x-date header is required"),
        wrong_key("HMAC signature does not match"),
    )

    def __init__(self, key_id: str, secret: Secret, *, http2: bool = False) -> None:
        if checked_flag("http2", http2):
            name, line = "@request-target", "@request-target: {method|lower} {target}"
        else:
            name, line = "request-line", "{method} {target} HTTP/1.1"
        super().__init__(
            secret,
            key_id=key_id,
            fields={"digest": "SHA-256={body_sha256_base64}", "line": line, "name": name},
            message="date: {timestamp}\n{line}\ndigest: {digest}",
            headers={
                "Date": "{timestamp}",
                "Digest": "{digest}",
                "Authorization": 'hmac username="{key_id}", algorithm="hmac-sha256",'
                ' headers="date {name} digest", signature="{signature}"',
            },
            encoding="base64",
            timestamp="http-date",
        )
