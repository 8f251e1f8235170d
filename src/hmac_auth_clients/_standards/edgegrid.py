"""EdgeGrid (`EG1-HMAC-SHA256`), the request signature that Akamai's APIs require."""

import base64
import hashlib
from collections.abc import Mapping
from typing import ClassVar

from .._core.request import RequestView
from .._core.settings import Secret, SecretText, check_not_swapped, checked_id, starts_with
from .._core.urls import without_empty_query
from .._retry.rejections import USUAL_REJECTIONS, Rejection, wrong_key
from .._schemes.replies import json_reply
from .._template.bases import NamedTemplate
from .._template.values import Stamp, Values

_HASHED_BYTES = 131_072


class EdgeGrid(NamedTemplate):
    """Signs and verifies requests with Akamai EdgeGrid, using the three credentials of an `.edgerc` section.

    Only a POST's body is signed, and only its first 128 KiB. No header is signed.

    `from_env()` reads `AKAMAI_CLIENT_TOKEN`, `AKAMAI_CLIENT_SECRET` and `AKAMAI_ACCESS_TOKEN`.

    Args:
        client_token: The section's `client_token`, which serves as the key id.
        client_secret: The section's `client_secret`, from which the signing key is derived.
        access_token: The section's `access_token`, which is sent in the Authorization header.
    """

    variables: ClassVar[Mapping[str, str]] = {
        "client_token": "AKAMAI_CLIENT_TOKEN",
        "client_secret": "AKAMAI_CLIENT_SECRET",
        "access_token": "AKAMAI_ACCESS_TOKEN",
    }
    secret_arguments = ("client_secret", "access_token")
    cli_name = "edgegrid"
    _id_argument = "client_token"
    window = 30
    retry_on = (
        Rejection(
            "timestamp",
            status=(400, 401),
            code_at=("detail", "Invalid timestamp"),
            server_time=("requestTime", "iso8601"),
        ),
        *USUAL_REJECTIONS,
        wrong_key("signature does not match", "Inactive client token", "Invalid authorization client token"),
    )
    never_retry = ("signature does not match", "invalid signature")
    _wrong_key_reply = json_reply(
        401, {"title": "Not authorized", "status": 401, "detail": "The signature does not match"}
    )

    def __init__(self, client_token: str, client_secret: Secret, access_token: SecretText) -> None:
        swapped = starts_with(client_secret, "akab-") and not starts_with(client_token, "akab-")
        check_not_swapped("client_token", "client_secret", swapped)
        super().__init__(
            client_secret,
            key_id=client_token,
            secret_fields={"access_token": checked_id("access_token", access_token)},
            fields={
                "opening": "EG1-HMAC-SHA256 client_token={key_id};access_token={access_token};"
                "timestamp={timestamp};nonce={nonce};",
                "content_hash": _content_hash,
            },
            message="{method}\t{url_scheme}\t{host}\t{target}\t\t{content_hash}\t{opening}",
            derive_key=["{timestamp}"],
            headers={"Authorization": "{opening}signature={signature}"},
            encoding="base64",
            timestamp="%Y%m%dT%H:%M:%S+0000",
        )

    def rewrite(self, target: str) -> str:
        return without_empty_query(target)

    def _derived_key(self, values: Values) -> bytes:
        # EdgeGrid's signing key is the base64 text of the derived HMAC, and not the HMAC's raw bytes.
        return base64.b64encode(super()._derived_key(values))


def _content_hash(request: RequestView, stamp: Stamp) -> bytes:
    if request.method != "POST" or not request.body.size:
        return b""
    start = b""
    for chunk in request.body:
        start += chunk[: _HASHED_BYTES - len(start)]
        if len(start) == _HASHED_BYTES:
            break
    return base64.b64encode(hashlib.sha256(start).digest())
