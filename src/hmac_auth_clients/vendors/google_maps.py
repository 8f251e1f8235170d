"""Google Maps Platform: URL signing."""

from .._core.settings import Secret, starts_with
from .._template.bases import NamedTemplate


class GoogleMaps(NamedTemplate):
    """Google Maps, with a URL signing secret. It has no time and no nonce, so nothing is retried.

    `key_id` is an API key, which is sent as `key=`, or a client id (`gme-...`), which is sent as `client=`.

    `from_env()` reads `GOOGLE_MAPS_API_KEY` and `GOOGLE_MAPS_SIGNING_SECRET`.
    """

    variables = {"key_id": "GOOGLE_MAPS_API_KEY", "secret": "GOOGLE_MAPS_SIGNING_SECRET"}
    cli_name = "google-maps"
    retry_on = ()

    def __init__(self, key_id: str, secret: Secret) -> None:
        id_parameter = "client" if starts_with(key_id, "gme-") else "key"
        super().__init__(
            secret,
            key_id=key_id,
            message="{target}",
            query={id_parameter: "{key_id}", "signature": "{signature}"},
            secret_encoding="base64",
            digest="sha1",
            encoding="base64url",
        )
