"""The base of all schemes. A scheme holds one vendor's signing rules and the credentials to sign with."""

import hashlib
import hmac
import inspect
from abc import abstractmethod
from collections.abc import Collection, Hashable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self

from .._core.body import Body, Chunk, SpooledBody, whole_body
from .._core.clients import wrong_client
from .._core.clock import checked_timestamp
from .._core.encodings import DIGESTS, NONCES, Digest
from .._core.environment import Environment, Source, environment_of
from .._core.errors import ConfigError
from .._core.request import Headers, RequestView, UrlObject, fields_of
from .._core.settings import HEADER_NAME, Secret, SecretEncoding, checked_id, choose, decode_secret
from .._core.time_formats import ServerTime, read_http_date
from .._core.tracebacks import holds_secrets
from .._core.urls import parse_origin, sendable, split_url
from .._retry.answers import Answer
from .._retry.rejections import USUAL_REJECTIONS, FinalAnswer, Rejection
from .._retry.rules import Rules
from .class_settings import names_declared
from .immutable import Immutable
from .replies import WRONG_SIGNATURE, Refusal, Reply, json_reply, reply_by_rule
from .rising_nonce import RisingNonce, rising_nonce_of
from .signature import Claim, Signature


class Scheme(Immutable):
    """A vendor's rules and your credentials. Subclass it for rules that no `Template` can state.

    A subclass calls this `__init__` and defines `build`. To verify requests, it also defines `read`. It sets
    the attributes below in its class body. A subclass of a named scheme, such as `Stripe`, may set them in
    the same way, except those which that scheme's constructor takes as arguments. A wrong value raises
    `ConfigError` when the scheme is built.

    Args:
        secret: The shared secret.
        key_id: The public name of the key, if the vendor uses one.
        digest: The HMAC's hash: `"sha1"`, `"sha256"`, `"sha384"` or `"sha512"`.
        secret_encoding: How the secret is written: `"utf-8"` (used as it is), `"base64"` or `"hex"`.

    Attributes:
        key_id: The `key_id` argument, or None.
        key_tag: A fingerprint of the secret, which `__init__` sets. It keeps different secrets' entries apart
            in a ledger (the record of used timestamps and signatures) without revealing the secret.
        window: How many seconds the vendor lets a timestamp differ from its own clock.
        window_ahead: How many seconds a timestamp may be in the future, if that differs from `window`.
        step_ms: The smallest difference between two timestamps, in milliseconds: 1000 for whole seconds.
        signs_target: Whether `build` reads the path or the query. If not, the URL is left alone.
        body_hashes: The `hashlib` names of the hashes that `build` takes of the body. These hashes are
            computed while a streamed body is first read, which saves reading it again.
        has_nonce: Whether `build` signs the nonce that it is given.
        nonce_header: The request header in which a caller may choose the nonce, for a vendor that uses the
            nonce as an idempotency key.
        rising_nonce: A `RisingNonce`, if the vendor refuses any nonce that is not higher than the last.
        single_use: Whether the vendor refuses a signature or a nonce that it has seen before.
        retry_on: The rules that recognise a response which refuses a call for its timestamp or as a replay,
            after which the call is retried once. Other rules in the list recognise a wrong key.
        never_retry: Phrases and JSON members that mark a response as final. The call is not retried with the
            same key, whatever else the response says and whatever its `Date` header shows.
        variables: The environment variable that `from_env` reads for each required argument.
        optional_variables: The environment variable that `from_env` reads, if it is set, for each optional
            argument.
        secret_arguments: The names of the constructor's arguments that are credentials. The `hmac-auth`
            command neither accepts them as options nor shows them. The first is the signing secret.
        cli_name: The name by which the `hmac-auth` command selects one of the library's own schemes.
        base_url_variable: The environment variable, if any, from which the `hmac-auth` command takes the
            vendor's base URL.
    """

    key_id: str | None = None
    window: float = 300
    window_ahead: float | None = None
    step_ms = 1000
    signs_target = True
    body_hashes: Collection[str] = ()
    has_nonce = True
    nonce_header: ClassVar[str] = ""
    rising_nonce: RisingNonce | None = None
    single_use = False
    several_signatures = False  # the library does not read this, but users' code may
    retry_on: Sequence[Rejection] = USUAL_REJECTIONS
    never_retry: Sequence[FinalAnswer] = ()
    variables: ClassVar[Mapping[str, str]] = {"secret": "HMAC_SECRET"}
    optional_variables: ClassVar[Mapping[str, str]] = {}
    secret_arguments: ClassVar[Sequence[str]] = ("secret",)
    cli_name: ClassVar[str] = ""
    base_url_variable: ClassVar[str] = ""
    # The vendor's real response to a wrong secret, if it is known. A stand-in, which imitates the vendor's
    # server in tests, sends it.
    _wrong_key_reply: ClassVar[Reply | None] = None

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
        # The HMAC is hashed again, so that `key_tag` is not itself a valid signature of any message.
        self.key_tag = hashlib.sha256(self.mac(b"hmac-auth-clients ledger")).digest()

    def _set_unless_declared(self, **settings: object) -> None:
        """Set each of `settings` as an attribute, unless a subclass or this instance has already set it.

        A constructor sets its defaults in this way so that they do not hide a value, such as `window = 30`,
        in a subclass's body.
        """
        declared, attributes = names_declared(type(self), below=Scheme), vars(self)
        for name, value in settings.items():
            if name not in declared:
                attributes.setdefault(name, value)

    @classmethod
    @holds_secrets
    def from_env(cls, environ: Source = None, /, **options: Any) -> Self:
        """Build the scheme from the environment variables that the class's docstring names.

        White space around each value is removed.

        Args:
            environ: Where to find the variables. This is None for the process's environment, a mapping such
                as `dotenv_values` returns, or the path of a .env file. A variable that the file lacks is
                taken from the process's environment.
            **options: Further arguments for the constructor. An argument given here overrides its variable.
        """
        # The options are checked first, so that a misspelt option is reported ahead of a missing variable.
        inspect.signature(cls).bind_partial(**options)
        found = environment_of(environ)
        wanted = cls._variables_to_read(found, options)
        arguments: dict[str, Any] = {key: found.require(name) for key, name in wanted.items()}
        # Given `**options` itself, an editor would offer the arguments of this base class's constructor.
        return cls(**(arguments | options))

    @classmethod
    @holds_secrets
    def _variables_to_read(cls, environ: Environment, options: Mapping[str, Any]) -> dict[str, str]:
        """Return the variable that `from_env` reads for each argument that is not in `options`."""
        present = {
            key: name
            for key, name in cls.optional_variables.items()
            if key not in options and environ.get(name)
        }
        return {key: name for key, name in {**cls.variables, **present}.items() if key not in options}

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
        """Sign one request without an HTTP client. The `Signature` has the headers, URL and body to send.

        This method keeps no state. Use an auth, such as `HttpxAuth`, to correct for the vendor's clock, keep
        timestamps unique, keep rising nonces in order, and retry a call that is refused as stale or as a
        replay.

        Args:
            method: The HTTP method, like `"POST"`.
            url: The whole URL. A path with its query is enough if the scheme does not sign the host.
            body: The exact body that will be sent.
            headers: The request's headers, for a scheme that signs any of them.
            timestamp: The time of signing in Unix seconds, whatever the vendor's format. By default, the
                current time.
            nonce: The nonce to use. By default, the value of the request's `nonce_header` if it has one, or
                else a random nonce. For a nonce that must rise, it is the time of signing.
        """
        timestamp = checked_timestamp(timestamp)
        base, request = self._request_to_sign(method, url, body, headers)
        if nonce is None:
            rising = rising_nonce_of(self)
            nonce = self.nonce_in(request) or (str(rising.at(timestamp)) if rising else self.draw_nonce())
        else:
            nonce = checked_id("nonce", nonce, ",")
        signature = self.build(request, timestamp, nonce)
        signature.url = base + (signature.target or request.target)
        if not isinstance(request.body, SpooledBody):
            signature._callers_body = bytes(request.body)
        return signature

    def _request_to_sign(
        self, method: str, url: str | UrlObject, body: Chunk | Body | None, headers: Headers | None
    ) -> tuple[str, RequestView]:
        """Return the URL's base (everything before the path), and the request as it must be sent."""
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
        """Return the signature of `request`. Every subclass defines this method.

        The same arguments must always give the same result. An auth compares results to find requests that
        would share a signature, and would otherwise miss some that the vendor then refuses as replays.

        For a request that needs no signature, such as one for market data, return `Signature({}, [])`.

        Args:
            request: The request as it will be sent.
            timestamp: The time of signing, in Unix seconds.
            nonce: The nonce to sign, if the scheme uses one.
        """

    def read(self, request: RequestView) -> Claim:
        """Parse a received `request`, and return a `Claim` with the offered and the expected signatures.

        Define this method so that a `Verifier` can use the scheme. Raise `MissingSignature` if the request is
        unsigned, and `InvalidSignature` if it can't be parsed.
        """
        raise NotImplementedError

    def key_ids_in(self, request: RequestView) -> Sequence[str]:
        """Return the key ids that a received `request` names, whether or not they are this scheme's.

        Define this method in the same class as `read`, so that a `Verifier` with many schemes, such as one
        for each customer, can pick the right one without trying each. It raises the same errors as `read`.
        """
        raise NotImplementedError

    @property
    def key_id_place(self) -> Hashable | None:
        """A value that identifies where a request names its key, or None if requests name no key.

        Schemes with equal values find the key id in the same way, so a `Verifier` calls `key_ids_in` once for
        all of them.
        """
        return None if type(self).key_ids_in is Scheme.key_ids_in else type(self).key_ids_in

    def rewrite(self, target: str) -> str:
        """Return the path and query to send and sign in place of `target`. By default, `target` is unchanged.

        A request may be signed more than once, for example for a retry, so rewriting the result again must
        change nothing.
        """
        return target

    @property
    def takes_nonce(self) -> bool:
        """Whether an auth must draw a nonce for `build`, which otherwise gets an empty string.

        This differs from `has_nonce` for a scheme that sends a nonce but leaves it out of the signature.
        """
        return self.has_nonce

    @property
    def encoded_credentials(self) -> Collection[str]:
        """The names of the headers and parameters that carry a credential in an encoded form.

        The `hmac-auth` command hides credentials by searching its output for their text. That search would
        miss an encoded credential, so the command hides the whole of these values.
        """
        return ()

    def draw_nonce(self) -> str:
        """Return a new random nonce, in the form that the vendor accepts."""
        return NONCES["uuid"]()

    def nonce_in(self, request: RequestView) -> str:
        """Return the nonce that the caller has put in the `nonce_header` of `request`, or `""` if none."""
        chosen = self.nonce_header and request.header(self.nonce_header)
        return checked_id(self.nonce_header, chosen, ",") if chosen else ""

    def time_stated_in(self, answer: Answer) -> ServerTime | None:
        """Return the server's time as the response `answer` states it, or None if it states none.

        A `retry_on` rule with a `server_time` is tried first, and then the `Date` header.
        """
        for rule in self.retry_on:
            if found := rule.time_in(answer):
                return found
        try:
            return ServerTime(read_http_date(answer.headers.get("date", "")), 1)
        except ValueError:
            return None

    @cached_property
    def answer_rules(self) -> Rules:
        """The settings that decide whether a response calls for a retry: the retry rules and the windows."""
        ahead = self.window if self.window_ahead is None else self.window_ahead
        return Rules(self.retry_on, self.never_retry, self.window, ahead, self.time_stated_in)

    def mac(self, *parts: bytes | Body, key: bytes | None = None) -> bytes:
        """Return the HMAC of `parts` as raw bytes.

        Args:
            *parts: The pieces of the message, in order. A `Body` is streamed, and not read into memory.
            key: A key to use in place of the scheme's secret, such as a derived key.
        """
        mac = self._keyed.copy() if key is None else hmac.new(key, digestmod=self._digest_name)
        for part in parts:
            if isinstance(part, Body):
                for chunk in part:
                    mac.update(chunk)
            else:
                mac.update(part)
        return mac.digest()

    def twin_key(self, request: RequestView) -> bytes:
        """Return bytes that are equal for all requests that would get the same signature at the same time.

        If a vendor refuses a repeated signature and there is no nonce, such twin requests need different
        timestamps. An auth uses these bytes as a lookup key, to find the timestamps that twins of `request`
        have already taken.
        """
        signature = self.build(request, 0, "")
        return (
            self.key_tag
            + (repr(signature.headers) + signature.target).encode()
            + (signature._written_body or b"")
        )

    def stand_in_success(self, request: RequestView) -> Reply:
        """Return the response to an accepted `request`, for a stand-in that imitates the vendor in tests."""
        return json_reply(200, {"success": True})

    def stand_in_refusal(self, refusal: Refusal) -> Reply:
        """Return the response to a refused request, for a stand-in that imitates the vendor in tests.

        `refusal` holds the request and the reason. By default, the response is worded to match the scheme's
        retry rules. Override this method if the vendor's errors have another shape.
        """
        if refusal.message == WRONG_SIGNATURE and self._wrong_key_reply:
            return self._wrong_key_reply
        return reply_by_rule(refusal)

    def _vendor_wants_signed(self, request: RequestView) -> bool:
        """Return False if `request` is for a public endpoint, which the vendor serves with no signature.

        A stand-in, which imitates the vendor in tests, then accepts the request unsigned. A `Verifier` never
        calls this method, and always requires a signature.
        """
        return True

    def _vendor_ignores_signature(self, request: RequestView) -> bool:
        """Return True if `request` has another credential, which its endpoint takes in place of a signature.

        A stand-in, which imitates the vendor in tests, then accepts the request however it is signed. An auth
        still signs such a request. A `Verifier` never calls this method, and always requires a signature.
        """
        return False

    def _key_issued_by(self, request: RequestView, reply: Reply) -> "Scheme | None":
        """Return a scheme for the new credentials that `reply` hands out, or None if it hands out none.

        A stand-in, which imitates the vendor in tests, accepts those credentials from then on.
        """
        return None

    def _window_asked_for(self, request: RequestView) -> float | None:
        """Return the window, in seconds, that `request` asks the vendor to use, or None if it asks for none.

        A stand-in, which imitates the vendor in tests, obeys it. A `Verifier` always uses its scheme's own.
        """
        return None

    def _check_as_the_vendor(self, request: RequestView) -> None:
        """Raise `InvalidSignature` if `request` breaks a rule of the vendor's that `read` does not check.

        The imitation of the vendor's server in `testing` calls this method, in order to refuse what the real
        vendor would refuse. An auth calls it to explain why a request was refused.
        """

    def _advice_on(self, answer: Answer, *, may_quote: bool = False) -> str | None:
        """Return the cause and the cure of an error that is particular to this vendor, or None.

        This advice explains a refusal, and the `hmac-auth` command prints it for any other answer too. Only
        the command sets `may_quote`, since text from the answer must stay out of the log.
        """
        return None

    def check_readable(self) -> None:
        """Raise `ConfigError` if this scheme can't verify requests.

        A `Verifier` calls this method so that it fails when it is built, and not on its first request.
        """
        if type(self).read is Scheme.read:
            raise ConfigError(f"{type(self).__name__} can sign but not verify; give it a read() method")

    # `__call__` is hidden from type checkers, so that they report a scheme that is passed as `auth=`.
    if not TYPE_CHECKING:

        def __call__(self, *arguments, **options):
            """Raise an error that names the auth class to use, if the scheme itself is passed as `auth=`.

            A client calls its `auth=` with a request. Called with no arguments, the scheme returns itself, so
            that it can be used wherever a function that returns a scheme is expected.
            """
            if not (arguments or options):
                return self
            raise wrong_client(
                f"the scheme {type(self).__name__}", arguments, options, cure="wrap it, like {}(scheme)"
            )

    def __repr__(self) -> str:
        return f"{type(self).__name__}({'' if self.key_id is None else f'key_id={self.key_id!r}'})"
