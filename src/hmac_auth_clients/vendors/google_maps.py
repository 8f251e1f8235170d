"""Google Maps Platform: URL signing."""

from .._core.settings import Secret, starts_with
from .._template.bases import NamedTemplate


class GoogleMaps(NamedTemplate):
    """Signs the URLs of calls to Google Maps Platform.

    Example:
        import httpx
        from hmac_auth_clients import HttpxAuth
        from hmac_auth_clients.vendors import GoogleMaps

        auth = HttpxAuth(GoogleMaps.from_env())
        response = httpx.get(
            "https://maps.googleapis.com/maps/api/staticmap",
            params={"center": "Helsinki", "zoom": 12, "size": "400x400"},
            auth=auth,
        )

    The signature has no time and no nonce. A second signature would be the same as the first, so a refused
    call is not retried.

    Args:
        key_id: An API key, which is sent as `key=`, or a client id (`gme-...`), which is sent as `client=`.
        secret: The URL signing secret, in base64 as Google shows it.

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
