"""Bybit, version 5: https://github.com/bybit-exchange/pybit"""

from .._core.settings import Secret
from .._core.time_formats import milliseconds
from .._retry.rejections import Rejection, wrong_key_codes
from .._schemes.replies import json_reply
from .._template.bases import NamedTemplate
from .._template.field_functions import query_or_body
from ._exchanges import check_not_a_private_key, checked_receive_window


class Bybit(NamedTemplate):
    """Signs calls to version 5 of Bybit's API.

    Example:
        import httpx
        from hmac_auth_clients import HttpxAuth
        from hmac_auth_clients.vendors import Bybit

        auth = HttpxAuth(Bybit.from_env())
        response = httpx.get(
            "https://api.bybit.com/v5/account/wallet-balance",
            params={"accountType": "UNIFIED"},
            auth=auth,
        )

    Only HMAC keys work, and not RSA keys. Give a POST's parameters with `json=`, since only a GET's query is
    signed.

    Bybit refuses a stale call with the status 200, and puts the error in the body's `retCode`. Such a call is
    retried, but check `retCode` yourself, because the status does not show that a call succeeded.

    Args:
        key_id: The API key.
        secret: The API secret that belongs to the API key.
        window: The receive window, which is how long Bybit accepts a call after it is signed, in seconds; 5
            by default. It is sent in milliseconds as `X-BAPI-RECV-WINDOW`, and replaces any value that you
            set for that header.

    `from_env()` reads `BYBIT_API_KEY` and `BYBIT_API_SECRET`.
    """

    variables = {"key_id": "BYBIT_API_KEY", "secret": "BYBIT_API_SECRET"}
    cli_name = "bybit"
    window: float = 5
    window_ahead = 1
    single_use = False
    retry_on = (
        Rejection("timestamp", status=200, code_at=("retCode", 10002), server_time=("time", "ms")),
        *wrong_key_codes("retCode", 10003, 10004, 33004, -2015, status=200),
    )
    _wrong_key_reply = json_reply(
        200, {"retCode": 10004, "retMsg": "error sign!", "result": {}, "retExtInfo": {}}
    )

    def __init__(self, key_id: str, secret: Secret, *, window: float = 5) -> None:
        check_not_a_private_key(secret)
        self.window = checked_receive_window(window)
        super().__init__(
            secret,
            key_id=key_id,
            fields={
                "payload": query_or_body,
                "window_ms": str(milliseconds(self.window)),
            },
            message="{timestamp}{key_id}{window_ms}{payload}",
            headers={
                "X-BAPI-API-KEY": "{key_id}",
                "X-BAPI-TIMESTAMP": "{timestamp}",
                "X-BAPI-RECV-WINDOW": "{window_ms}",
                "X-BAPI-SIGN": "{signature}",
            },
            timestamp="ms",
        )
