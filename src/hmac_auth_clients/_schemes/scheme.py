"""The base of all schemes."""

import hashlib
import hmac
import inspect
from abc import abstractmethod
from collections.abc import Collection, Hashable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self

from .._core.body import Body, Chunk, whole_body
from .._core.clients import wrong_client
from .._core.clock import checked_timestamp
from .._core.encodings import DIGESTS, NONCES, Digest
from .._core.environment import Source, environment_of
from .._core.errors import ConfigError
from .._core.request import Headers, RequestView, UrlObject, fields_of
from .._core.settings import HEADER_NAME, Secret, SecretEncoding, checked_id, choose, decode_secret
from .._core.time_formats import ServerTime, read_http_date
from .._core.tracebacks import holds_secrets
from .._core.urls import parse_origin, sendable, split_url
from .._retry.answers import Answer
from .._retry.rejections import USUAL_REJECTIONS, FinalAnswer, Rejection
from .._retry.rules import Rules
from .immutable import Immutable
from .replies import WRONG_SIGNATURE, Refusal, Reply, json_reply, reply_by_rule
from .signature import Claim, Signature


class Scheme(Immutable):
    """A vendor's rules and your credentials. Subclass it for rules that no `Template` can state.

    A subclass calls this `__init__`, writes `build` and, to be verified, `read`. It sets the attributes
    below in its class body. So may a subclass of a named scheme, for any that its constructor does not take.

    Attributes:
        key_id: The public name of the key, if the vendor uses one.
        key_tag: Stands for the secret in ledger keys, without revealing it.
        window: How many seconds a timestamp may be off.
        window_ahead: How many it may be in the future, if that differs.
        step_ms: The finest difference between two timestamps, in milliseconds.
        signs_target: Whether `build` reads the path or the query. If not, the URL is left alone.
        body_hashes: The `hashlib` names that `build` asks the body for. A stream gets them as it is read.
        has_nonce: Whether `build` signs the nonce that it is given.
        nonce_header: Where a caller may choose the nonce, for a vendor that takes it as an idempotency key.
        single_use: Whether the vendor refuses a signature or a nonce that it has seen.
        several_signatures: Whether one request may carry the signatures of several keys.
        retry_on: The rejections that earn one retry, and those that say that the key is wrong.
        never_retry: The answers that the same key would get again, whatever else they or their `Date` say.
        variables: For `from_env`, the environment variable behind each argument.
        optional_variables: The same, for arguments that may be left out.
        secret_arguments: The arguments that the command must neither take nor show. The first is the key.
        cli_name: What the command calls a scheme of ours.
        base_url_variable: The variable from which the command takes the vendor's URL, if there is one.
    """

    key_id: str | None = None
    window: float = 300
    window_ahead: float | None = None
    step_ms = 1000
    signs_target = True
    body_hashes: Collection[str] = ()
    has_nonce = True
    nonce_header: ClassVar[str] = ""
    single_use = False
    several_signatures = False
    retry_on: Sequence[Rejection] = USUAL_REJECTIONS
    never_retry: Sequence[FinalAnswer] = ()
    variables: ClassVar[Mapping[str, str]] = {"secret": "HMAC_SECRET"}
    optional_variables: ClassVar[Mapping[str, str]] = {}
    secret_arguments: ClassVar[Sequence[str]] = ("secret",)
    cli_name: ClassVar[str] = ""
    base_url_variable: ClassVar[str] = ""
    _wrong_key_reply: ClassVar[Reply | None] = None  # how the vendor answers a wrong secret, if that is known

    def __init__(
        self,
        secret: Secret,
        *,
        key_id: str | None = None,
        digest: Digest = "sha256",
        secret_encoding: SecretEncoding = "utf-8",
    ) -> None:
        self.key_id = None if key_id is None else checked_id("key_id", key_id)
        key = decode_secret(secret, secret_encoding)
        self._digest_name = choose("digest", digest, DIGESTS)
        self._keyed = hmac.new(key, digestmod=self._digest_name)
        # Hashed again, so that it is the signature of no message.
        self.key_tag = hashlib.sha256(self.mac(b"hmac-auth-clients ledger")).digest()

    def _set_unless_declared(self, **settings: object) -> None:
        """Set attributes that a constructor has worked out, except those that a subclass sets itself."""
        classes = type(self).__mro__
        declared = set(vars(self)).union(*map(vars, classes[: classes.index(Scheme)]))
        for name, value in settings.items():
            if name not in declared:
                setattr(self, name, value)

    @classmethod
    @holds_secrets
    def from_env(cls, environ: Source = None, /, **options: Any) -> Self:
        """Build the scheme from its variables, trimmed. `options` go to the constructor, and win.

        They come from the environment, from a mapping such as `dotenv_values` returns, or from the path of a
        .env file. The environment supplies what a file lacks.
        """
        inspect.signature(cls).bind_partial(**options)  # a misspelt option is named before a missing variable
        found = environment_of(environ)
        present = {
            key: name
            for key, name in cls.optional_variables.items()
            if key not in options and found.get(name)
        }
        wanted = {key: name for key, name in {**cls.variables, **present}.items() if key not in options}
        arguments: dict[str, Any] = {key: found.require(name) for key, name in wanted.items()}
        return cls(**arguments, **options)

    @holds_secrets
    def sign(
        self,
        method: str,
        url: str | UrlObject,
        body: Chunk | Body | None = b"",
        *,
        headers: Headers | None = None,
        timestamp: float | None = None,
        nonce: str | None = None,
    ) -> Signature:
        """Sign one request by hand. `timestamp` is in Unix seconds, whatever the vendor's format.

        This keeps no state: the auths add the clock offset, unique timestamps and the retry.
        """
        timestamp = checked_timestamp(timestamp)
        base, request = self._request_to_sign(method, url, body, headers)
        if nonce is None:
            nonce = self.nonce_in(request) or self.draw_nonce()
        else:
            nonce = checked_id("nonce", nonce, ",")
        signature = self.build(request, timestamp, nonce)
        signature.url = base + (signature.target or request.target)
        return signature

    def _request_to_sign(
        self, method: str, url: str | UrlObject, body: Chunk | Body | None, headers: Headers | None
    ) -> tuple[str, RequestView]:
        """The URL up to its path, and the request as it must be sent."""
        if not isinstance(method, str) or not HEADER_NAME.fullmatch(method):
            raise ConfigError("the method must be one word, like 'POST'; it comes before the URL")
        base, target = split_url(str(url))
        if not base and not str(url).startswith("/"):
            raise ConfigError("the URL must start with http://, https:// or /")
        target = self.rewrite(sendable(target))
        return base, RequestView(
            method.upper(), parse_origin(base), target, whole_body(body), lambda: fields_of(headers)
        )

    @abstractmethod
    def build(self, request: RequestView, timestamp: float, nonce: str) -> Signature:
        """Sign `request`. The same arguments must give the same result."""

    def read(self, request: RequestView) -> Claim:
        """Parse a received request, raising `MissingSignature` or `InvalidSignature` if it won't parse."""
        raise NotImplementedError

    def key_ids_in(self, request: RequestView) -> Sequence[str]:
        """The key ids that a received request names, whoever's they are. It raises as `read` does.

        Write this beside `read`, and a `Verifier` goes straight to the right one of many tenants.
        """
        raise NotImplementedError

    @property
    def key_id_place(self) -> Hashable | None:
        """Where a request names its key, or None if it names none.

        A `Verifier` reads a request's key id once for all the schemes that give the same value here.
        """
        return None if type(self).key_ids_in is Scheme.key_ids_in else type(self).key_ids_in

    def rewrite(self, target: str) -> str:
        """The target to send and sign in place of `target`. A second rewrite must change nothing."""
        return target

    @property
    def takes_nonce(self) -> bool:
        """Whether `build` needs a nonce, signed or not."""
        return self.has_nonce

    @property
    def encoded_credentials(self) -> Collection[str]:
        """The headers and parameters that carry a credential which a search for its text would miss."""
        return ()

    def draw_nonce(self) -> str:
        """A random nonce, in the shape that the vendor takes."""
        return NONCES["uuid"]()

    def nonce_in(self, request: RequestView) -> str:
        """The nonce that the caller has chosen for `request`, if any."""
        chosen = self.nonce_header and request.header(self.nonce_header)
        return checked_id(self.nonce_header, chosen, ",") if chosen else ""

    def time_stated_in(self, answer: Answer) -> ServerTime | None:
        """The server's clock, from where a rule says that the answer gives it, or else from its `Date`."""
        for rule in self.retry_on:
            if found := rule.time_in(answer):
                return found
        try:
            return ServerTime(read_http_date(answer.headers.get("date", "")), 1)
        except ValueError:
            return None

    @cached_property
    def answer_rules(self) -> Rules:
        """The attributes above that bear on the vendor's answers, gathered once."""
        ahead = self.window if self.window_ahead is None else self.window_ahead
        return Rules(self.retry_on, self.never_retry, self.window, ahead, self.time_stated_in)

    def mac(self, *parts: bytes | Body, key: bytes | None = None) -> bytes:
        """The HMAC of the parts, one after another, under the secret or a `key`. A `Body` is streamed."""
        mac = self._keyed.copy() if key is None else hmac.new(key, digestmod=self._digest_name)
        for part in parts:
            if isinstance(part, Body):
                for chunk in part:
                    mac.update(chunk)
            else:
                mac.update(part)
        return mac.digest()

    def twin_key(self, request: RequestView) -> bytes:
        """Bytes that are equal for the requests that would sign alike at one timestamp."""
        signature = self.build(request, 0, "")
        return self.key_tag + (repr(signature.headers) + signature.target).encode()

    def stand_in_success(self, request: RequestView) -> Reply:
        """How a stand-in for the vendor answers a call that it accepts."""
        return json_reply(200, {"success": True})

    def stand_in_refusal(self, refusal: Refusal) -> Reply:
        """How a stand-in for the vendor answers a call that it refuses."""
        if refusal.message == WRONG_SIGNATURE and self._wrong_key_reply:
            return self._wrong_key_reply
        return reply_by_rule(refusal)

    def _vendor_wants_signed(self, request: RequestView) -> bool:
        """False for a public endpoint, which a stand-in serves with no signature. No `Verifier` asks this."""
        return True

    def _check_as_the_vendor(self, request: RequestView) -> None:
        """For a stand-in: raise `InvalidSignature` if `request` breaks some further rule of the vendor's."""

    def _advice_on(self, answer: Answer) -> str | None:
        """The cause and the cure, for an answer that takes knowledge of this vendor to explain."""
        return None

    def check_readable(self) -> None:
        """Raise unless `read` can work, so that a `Verifier` fails when built and not when called."""
        if type(self).read is Scheme.read:
            raise ConfigError(f"{type(self).__name__} can sign but not verify; give it a read() method")

    if not TYPE_CHECKING:  # to a type checker, a scheme must not look like an auth

        def __call__(self, *arguments, **options):
            """A client calls what it is given as `auth=`. With no arguments, this is a source of itself."""
            if not (arguments or options):
                return self
            raise wrong_client(
                f"the scheme {type(self).__name__}", arguments, options, cure="wrap it, like {}(scheme)"
            )

    def __repr__(self) -> str:
        return f"{type(self).__name__}({'' if self.key_id is None else f'key_id={self.key_id!r}'})"
