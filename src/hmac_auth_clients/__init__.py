"""Sign outbound HTTP calls with HMAC, and verify inbound ones.

A scheme knows one vendor's rules and holds the credentials. An auth joins any scheme to one HTTP client:

    client = httpx.AsyncClient(auth=HttpxAuth(Bloonio.from_env()))
"""

from typing import TYPE_CHECKING

from . import _old_pickles as _old_pickles, vendors as vendors
from ._clients.refusals import why_refused as why_refused
from ._core.body import Body as Body
from ._core.environment import read_env as read_env
from ._core.errors import (
    BodyTooLarge as BodyTooLarge,
    ConfigError as ConfigError,
    HmacAuthError as HmacAuthError,
    InvalidSignature as InvalidSignature,
    LedgerError as LedgerError,
    MissingSignature as MissingSignature,
    ReplayedRequest as ReplayedRequest,
    StaleTimestamp as StaleTimestamp,
    TurnTimeout as TurnTimeout,
    VerificationError as VerificationError,
)
from ._core.exports import Lazy, export
from ._core.request import RequestView as RequestView
from ._core.time_formats import ServerTime as ServerTime
from ._core.urls import Origin as Origin
from ._ledgers.base import Ledger as Ledger
from ._ledgers.memory import MemoryLedger as MemoryLedger
from ._retry.answers import Answer as Answer
from ._retry.rejections import Rejection as Rejection
from ._schemes.replies import Refusal as Refusal, Reply as Reply
from ._schemes.rising_nonce import RisingNonce as RisingNonce
from ._schemes.scheme import Scheme as Scheme
from ._schemes.signature import Claim as Claim, Signature as Signature
from ._signer.config import _restore_auth as _restore_auth
from ._signer.diagnosis import Diagnosis as Diagnosis
from ._signer.events import (
    ClockAdjusted as ClockAdjusted,
    Event as Event,
    KeyChanged as KeyChanged,
    LedgerUnavailable as LedgerUnavailable,
    RequestRejected as RequestRejected,
    RequestRetried as RequestRetried,
    RequestSigned as RequestSigned,
)
from ._signer.rotating import Rotating as Rotating
from ._template.template import Template as Template
from ._template.values import Stamp as Stamp

# The names above are needed to sign any call. The rest are loaded on first use. Type checkers, editors and
# PyInstaller find them through these imports, which never run.
if TYPE_CHECKING:
    from ._clients.aiohttp import AiohttpAuth as AiohttpAuth
    from ._clients.httpx import HttpxAuth as HttpxAuth
    from ._clients.httpx2 import Httpx2Auth as Httpx2Auth
    from ._clients.requests import RequestsAuth as RequestsAuth
    from ._clients.requests.adapter import SigningAdapter as SigningAdapter
    from ._ledgers.redis import RedisLedger as RedisLedger
    from ._ledgers.sqlite import SqliteLedger as SqliteLedger
    from ._receiving.asgi import AsgiVerifier as AsgiVerifier
    from ._receiving.keys import Tenants as Tenants
    from ._receiving.verified import Verified as Verified
    from ._receiving.verifier import Verifier as Verifier
    from ._receiving.wsgi import WsgiVerifier as WsgiVerifier
    from ._standards.aws import AwsSigV4 as AwsSigV4
    from ._standards.edgegrid import EdgeGrid as EdgeGrid
    from ._standards.hawk import Hawk as Hawk
    from ._standards.message_signatures import MessageSignatures as MessageSignatures
    from ._standards.oauth1 import OAuth1 as OAuth1
    from ._standards.standard_webhooks import StandardWebhooks as StandardWebhooks
    from ._template.field_functions import SortedHeaders as SortedHeaders, SortedParams as SortedParams
    from .vendors.blokko import Blokko as Blokko
    from .vendors.bloonio import Bloonio as Bloonio
    from .vendors.bluefin import Bluefin as Bluefin
    from .vendors.keyaux import KeyAux as KeyAux

__version__ = "0.6.0"

export(
    __name__,
    lazy={
        "AiohttpAuth": Lazy("._clients.aiohttp", needs="aiohttp"),
        "HttpxAuth": Lazy("._clients.httpx"),
        "Httpx2Auth": Lazy("._clients.httpx2", needs="httpx2"),
        "RequestsAuth": Lazy("._clients.requests"),
        "SigningAdapter": Lazy("._clients.requests.adapter"),
        "SqliteLedger": Lazy("._ledgers.sqlite"),
        "RedisLedger": Lazy("._ledgers.redis"),
        "AsgiVerifier": Lazy("._receiving.asgi"),
        "Tenants": Lazy("._receiving.keys"),
        "Verified": Lazy("._receiving.verified"),
        "Verifier": Lazy("._receiving.verifier"),
        "WsgiVerifier": Lazy("._receiving.wsgi"),
        "AwsSigV4": Lazy("._standards.aws"),
        "EdgeGrid": Lazy("._standards.edgegrid"),
        "Hawk": Lazy("._standards.hawk"),
        "MessageSignatures": Lazy("._standards.message_signatures"),
        "OAuth1": Lazy("._standards.oauth1"),
        "StandardWebhooks": Lazy("._standards.standard_webhooks"),
        "SortedHeaders": Lazy("._template.field_functions"),
        "SortedParams": Lazy("._template.field_functions"),
        "Blokko": Lazy(".vendors.blokko"),
        "Bloonio": Lazy(".vendors.bloonio"),
        "Bluefin": Lazy(".vendors.bluefin"),
        "KeyAux": Lazy(".vendors.keyaux"),
    },
)
