"""The shared access signature (SAS) of Azure Service Bus and Event Hubs."""

import re
from typing import Self

from .._core.errors import ConfigError
from .._core.percent import percent_decoded
from .._core.request import RequestView, to_bytes, to_text
from .._core.settings import Secret, SecretText, decode_secret, revealed
from .._core.tracebacks import holds_secrets
from .._retry.rejections import Rejection, wrong_key
from .._schemes.replies import Refusal, Reply, text_reply
from .._template.bases import NamedTemplate
from .._template.values import Stamp

_LIFETIME = 300  # seconds
# The end of a path that sends, receives or settles a message. What comes before it names the entity.
_OPERATION = re.compile(rb"(?<=.)/messages(/head|/[^/]+/[^/]+)?/?$")
_WRONG_KEY = "40103: Invalid authorization token signature"


def _resource(request: RequestView, stamp: Stamp) -> bytes:
    """Return the URL of the queue, topic or event hub that the request is for.

    A token for the whole namespace would do more harm if it leaked, and a key for one queue can't make one.
    """
    entity = _OPERATION.sub(b"", percent_decoded(request.path))
    return to_bytes(f"{request.origin.scheme}://{request.authority}") + entity


@holds_secrets
def _check_is_not_a_token(given: str) -> None:
    if re.search(r"\bsr=", given) and re.search(r"\bsig=", given):
        raise ConfigError(
            "that is a ready-made SharedAccessSignature token, and not a key. A token needs no auth, so send"
            " it as it is in the Authorization header. Or give a shared access policy's name and key"
        )


class AzureServiceBus(NamedTemplate):
    """Signs HTTP calls to Azure Service Bus and Event Hubs with a shared access key.

    Example:
        import httpx
        from hmac_auth_clients import HttpxAuth
        from hmac_auth_clients.vendors import AzureServiceBus

        auth = HttpxAuth(AzureServiceBus.from_env())
        url = "https://your-namespace.servicebus.windows.net/your-queue/messages"
        response = httpx.post(url, json={"order": 42}, auth=auth)

    If you have the connection string that Azure's portal shows, use `AzureServiceBus.from_connection_string`.
    The URL to send to is its `Endpoint`, with `https` in place of `sb`, and then the name of the queue, topic
    or event hub, and `/messages`.

    The signature is a token for that one entity, and it lasts five minutes. It covers neither the method nor
    the body, so whoever sees it can do all that the key allows until then. Two calls in one second carry the
    same token, so give a `Verifier` `replay=False`. A verifier or a stand-in accepts only such a token, for
    one entity and for at most a day, although Azure also accepts wider ones.

    Args:
        key_name: The name of the shared access policy, such as `RootManageSharedAccessKey`.
        key: The policy's primary or secondary key. It is used as text, although it looks like base64.

    `from_env()` reads `AZURE_SERVICE_BUS_KEY_NAME` and `AZURE_SERVICE_BUS_KEY`.
    """

    variables = {"key_name": "AZURE_SERVICE_BUS_KEY_NAME", "key": "AZURE_SERVICE_BUS_KEY"}
    secret_arguments = ("key",)
    cli_name = "azure-service-bus"
    window = _LIFETIME
    window_ahead = 86_400  # Azure takes a token however late it expires, so a fast clock does no harm
    retry_on = (
        Rejection("timestamp", text="ExpiredToken"),
        wrong_key(_WRONG_KEY, "SubCode=40103", "InvalidSignature: The token has an invalid signature"),
    )
    _id_argument = "key_name"

    def __init__(self, key_name: str, key: Secret) -> None:
        # The name is sent in clear, so a token or a connection string must not get through in either place.
        given = to_text(decode_secret(key, "utf-8")) + " " + str(key_name)
        _check_is_not_a_token(given)
        if "sharedaccesskey=" in given.lower():
            raise ConfigError(
                "that is a whole connection string; use AzureServiceBus.from_connection_string, or give its"
                " SharedAccessKeyName and its SharedAccessKey apart"
            )
        if re.fullmatch("[A-Za-z0-9+/]{43}=", str(key_name)):
            raise ConfigError("key_name looks like the key; give the policy's name first, and then its key")
        super().__init__(
            key,
            key_id=key_name,
            fields={"resource": _resource},
            message="{resource|quote}\n{timestamp}",
            headers={
                "Authorization": "SharedAccessSignature sr={resource|quote}&sig={signature|quote}"
                "&se={timestamp}&skn={key_id}"
            },
            encoding="base64",
            timestamp_offset=_LIFETIME,
        )

    @classmethod
    @holds_secrets
    def from_connection_string(cls, connection_string: SecretText) -> Self:
        """Build the scheme from the connection string of a namespace, a queue, a topic or an event hub."""
        given: object = revealed(connection_string)
        # Docker's `--env-file` leaves the quotes around a value.
        text = (to_text(given) if isinstance(given, bytes) else str(given)).strip().strip("\"'")
        settings = (setting.partition("=") for setting in text.split(";"))
        values = {name.strip().lower(): value.strip() for name, _, value in settings}
        if not (values.get("sharedaccesskeyname") and values.get("sharedaccesskey")):
            _check_is_not_a_token(text)
            raise ConfigError(
                "the connection string has no SharedAccessKeyName or no SharedAccessKey; copy it from a"
                " shared access policy in Azure's portal"
            )
        return cls(values["sharedaccesskeyname"], values["sharedaccesskey"])

    def stand_in_refusal(self, refusal: Refusal) -> Reply:
        detail = "ExpiredToken: The token is expired." if refusal.reason else _WRONG_KEY
        return text_reply(401, f"<Error><Code>401</Code><Detail>{detail}</Detail></Error>", "application/xml")
