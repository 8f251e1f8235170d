"""Kong's hmac-auth plugin: https://github.com/Kong/kong"""

from collections.abc import Sequence
from dataclasses import dataclass

from .._core.errors import ConfigError
from .._core.request import RequestView
from .._core.settings import HEADER_NAME, Secret, checked_flag
from .._retry.rejections import Rejection, wrong_key, wrong_key_codes
from .._schemes.replies import json_reply
from .._template.bases import NamedTemplate
from .._template.values import Stamp

_DATES = ("date", "x-date")
# Each name in `signed_headers` adds one line to the signed message. These are the templates of the lines that
# this class fills in itself. Any other name is a header that the caller sets, which `_HeaderLine` reads.
_LINES = {
    "request-line": "{method} {target} HTTP/1.1",
    "@request-target": "@request-target: {method|lower} {target}",
    "date": "date: {timestamp}",
    "x-date": "x-date: {timestamp}",
    "digest": "digest: {digest}",
    "host": "host: {host}",
}


@dataclass(frozen=True)
class _HeaderLine:
    """A template field that gives the signed line, `name: value`, for a header that the caller sets."""

    name: str

    def __call__(self, request: RequestView, stamp: Stamp) -> str:
        value = request.header(self.name)
        if value is None:
            raise ConfigError(
                f"the request has no {self.name} header to sign; send it, or take it out of signed_headers"
            )
        return f"{self.name}: {value}"


def _checked(signed_headers: object) -> list[str]:
    names = [str(name).lower() for name in signed_headers] if isinstance(signed_headers, list | tuple) else []
    if not names or not all(name in _LINES or HEADER_NAME.fullmatch(name) for name in names):
        raise ConfigError("signed_headers takes a list of names, like ['date', 'host', 'request-line']")
    if not set(names).intersection(_DATES):
        raise ConfigError("signed_headers needs date or x-date, or a signature would never expire; add one")
    return names


class Kong(NamedTemplate):
    """Signs calls to a Kong gateway that uses the hmac-auth plugin.

    Example:
        import httpx
        from hmac_auth_clients import HttpxAuth
        from hmac_auth_clients.vendors import Kong

        auth = HttpxAuth(Kong.from_env())
        response = httpx.get("https://gateway.example.com/requests", auth=auth)

    By default the date, the request line and the body's digest are signed. Only HTTP/1.1 has a request line,
    so pass `http2=True` if you use HTTP/2. `@request-target` is then signed in place of the request line.

    If the plugin is configured with `enforce_headers`, pass that list as `signed_headers`. The body is then
    signed only if the list includes `digest`.

    Args:
        key_id: The `username` of the consumer's hmac-auth credential.
        secret: The `secret` of that credential.
        http2: Whether your calls use HTTP/2; false by default.
        signed_headers: The names to sign, in order, like `["date", "host", "request-line"]`. The list must
            include `date` or `x-date`. The default is `["date", "request-line", "digest"]`.

    `from_env()` reads `KONG_HMAC_USERNAME` and `KONG_HMAC_SECRET`.
    """

    variables = {"key_id": "KONG_HMAC_USERNAME", "secret": "KONG_HMAC_SECRET"}
    cli_name = "kong"
    retry_on = (
        Rejection("timestamp", text="a valid date or x-date header is required"),
        wrong_key("HMAC signature does not match"),
        # Kong gives this message for an unknown username. The whole message must match, because Kong's
        # message for a stale date starts with the same words.
        *wrong_key_codes("message", "HMAC signature cannot be verified"),
    )
    _wrong_key_reply = json_reply(401, {"message": "HMAC signature does not match"})

    def __init__(
        self, key_id: str, secret: Secret, *, http2: bool = False, signed_headers: Sequence[str] | None = None
    ) -> None:
        request_line = "@request-target" if checked_flag("http2", http2) else "request-line"
        names = ["date", request_line, "digest"] if signed_headers is None else _checked(signed_headers)
        if http2 and "request-line" in names:
            raise ConfigError(
                "HTTP/2 has no request line; list @request-target in signed_headers in its place"
            )
        dates = {name.title(): "{timestamp}" for name in _DATES if name in names}
        fields = {f"line{at}": _LINES.get(name) or _HeaderLine(name) for at, name in enumerate(names)}
        super().__init__(
            secret,
            key_id=key_id,
            fields={"digest": "SHA-256={body_sha256_base64}", "names": " ".join(names), **fields},
            message="\n".join(f"{{{field}}}" for field in fields),
            headers={
                **dates,
                "Digest": "{digest}",
                "Authorization": 'hmac username="{key_id}", algorithm="hmac-sha256",'
                ' headers="{names}", signature="{signature}"',
            },
            encoding="base64",
            timestamp="http-date",
        )
