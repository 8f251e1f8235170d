"""LogicMonitor: LMv1 tokens."""

from .._core.settings import Secret
from .._retry.rejections import DATE_ONLY
from .._template.bases import NamedTemplate


class LogicMonitor(NamedTemplate):
    """LogicMonitor, with an API token's access id and access key. The query is not signed.

    `from_env()` reads `LM_API_ID` and `LM_API_KEY`.
    """

    variables = {"key_id": "LM_API_ID", "secret": "LM_API_KEY"}
    cli_name = "logicmonitor"
    single_use = False
    retry_on = DATE_ONLY

    def __init__(self, key_id: str, secret: Secret) -> None:
        super().__init__(
            secret,
            key_id=key_id,
            message="{method}{timestamp}{body}{path|removeprefix:/santaba/rest|unquote}",
            # The base64 is of the hex text.
            headers={"Authorization": "LMv1 {key_id}:{signature|base64}:{timestamp}"},
            timestamp="ms",
        )
