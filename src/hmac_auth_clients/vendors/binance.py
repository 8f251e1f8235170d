"""Binance: https://github.com/binance/binance-spot-api-docs"""

from .._core.settings import Secret
from .._retry.rejections import Rejection, wrong_key_codes
from .._template.bases import NamedTemplate
from ._exchanges import check_not_a_private_key, checked_receive_window


class Binance(NamedTemplate):
    """Binance Spot. Only HMAC keys work, and not RSA or Ed25519 ones.

    The time and the signature go last in the query, so put no `timestamp` in a form. `window` sends nothing:
    if you send a `recvWindow`, give it as `window` too, in seconds.

    `from_env()` reads `BINANCE_API_KEY` and `BINANCE_API_SECRET`.
    """

    variables = {"key_id": "BINANCE_API_KEY", "secret": "BINANCE_API_SECRET"}
    cli_name = "binance"
    window: float = 5
    window_ahead = 1
    single_use = False
    retry_on = (
        Rejection("timestamp", status=400, code_at=("code", -1021)),
        *wrong_key_codes("code", -1022, -2014, -2015),
    )

    def __init__(self, key_id: str, secret: Secret, *, window: float = 5) -> None:
        check_not_a_private_key(secret)
        self.window = checked_receive_window(window)
        super().__init__(
            secret,
            key_id=key_id,
            message="{query}{body}",
            headers={"X-MBX-APIKEY": "{key_id}"},
            query={"timestamp": "{timestamp}", "signature": "{signature}"},
            timestamp="ms",
        )
