"""`Template`: a scheme whose rules are given as format strings and options."""

from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar, Self, TypeVar

from .._core.body import Body
from .._core.encodings import ENCODERS, NONCES, Digest, Encoding, NonceShape, lower_if_hex
from .._core.errors import ConfigError
from .._core.log import log
from .._core.request import RequestView, to_text
from .._core.settings import (
    Secret,
    SecretEncoding,
    SecretText,
    checked_credentials,
    checked_flag,
    checked_id,
    checked_number,
    checked_seconds,
    choose,
    decode_secret,
)
from .._core.time_formats import ServerTime
from .._core.urls import with_sorted_query
from .._retry.answers import Answer
from .._retry.rejections import USUAL_REJECTIONS, FinalAnswer, Rejection
from .._retry.rules import checked_finals, checked_rules
from .._schemes.headers import require_secret_header, unknown_key
from .._schemes.rising_nonce import RisingNonce
from .._schemes.scheme import Scheme
from .._schemes.signature import Claim, Signature
from .builtin_fields import A_CREDENTIAL, FUNCTION
from .compiled import CompiledTemplate, TemplateSource, compiled
from .compiler import BAD_FIELDS
from .values import FieldFunction, Values

T = TypeVar("T")

_BAD_OUTPUTS = "headers and query must map names to templates, like {'X-Sig': '{signature}'}"
_NO_WINDOW = (
    "the template signs {header:%s} as plain text, so a request of any age will verify; to check its age,"
    " write {timestamp} in the message, and add '%s': '{timestamp}' to headers"
)


class Template(Scheme):
    """A scheme that signs and verifies by rules which you give as format strings and, if needed, functions.

    Use it for a vendor that has no class of its own. docs/your-own-vendor.md lists the fields and filters
    that the format strings can use.

    `from_env(message=..., headers=...)` reads `HMAC_SECRET`, and `HMAC_KEY_ID` if it is set.

    Args:
        secret: The shared secret, or a list of secrets during a rotation. The first signs, and a request that
            is signed with any of them verifies.
        message: The template of the text to sign, like `"{timestamp}.{method|lower}.{path}.{body}"`.
        headers: The name of each header to send, mapped to the template of its value.
        query: The name of each query parameter to send, mapped to the template of its value. At least one
            header or parameter must hold `{signature}`.
        key_id: The public name of the key, which is the value of `{key_id}`.
        fields: Fields of your own, by name. Each is a template, or a function that takes a `RequestView` and
            a `Stamp` and returns text, bytes, `request.body` or None.
        secret_fields: Further credentials, by name. Templates use them as fields, and they are never shown.
        derive_key: Templates that turn the secret into the signing key. The secret signs the first, the
            resulting HMAC is the key that signs the next, and the last HMAC is the key that signs the
            message.
        digest: The HMAC's hash: `"sha1"`, `"sha256"`, `"sha384"` or `"sha512"`.
        encoding: How the signature is written: `"hex"`, `"base64"`, `"base64url"` or `"base64url-unpadded"`.
        secret_encoding: How the secret is written: `"utf-8"` (used as it is), `"base64"` or `"hex"`.
        timestamp: The format of `{timestamp}`: `"s"`, `"ms"`, `"us"`, `"ns"`, `"iso8601"`, `"iso8601-ms"`,
            `"http-date"`, or a pattern like `"%Y%m%dT%H%M%SZ"`.
        timestamp_offset: Seconds to add to the time before it is written, for a vendor that wants a local
            time or an expiry time.
        nonce: The form of `{nonce}`: `"uuid"`, `"hex"`, `"hex16"`, `"digits"`, a function that returns a
            new nonce, or a `RisingNonce`.
        window: How many seconds the vendor lets a timestamp differ from its own clock.
        window_ahead: How many seconds the vendor lets a timestamp be in the future, if that differs from
            `window`.
        retry_on: The rules that recognise a response which refuses a call for its timestamp or as a replay.
            Such a call is signed afresh and retried once. By default, the rules match a 401 or 403 with a
            common phrase for either, such as "timestamp out of window" or "replay detected".
        never_retry: Phrases, and JSON members like `("code", -1022)`, that mark a response as final. Such a
            response is not retried, whatever else it says and whatever its `Date` header shows.
        secret_headers: Headers whose values are fixed credentials, such as a passphrase. They are sent as
            they are.
        single_use: Whether the vendor refuses a signature that it has seen before. By default, true if the
            message has a nonce or a timestamp in milliseconds.
        normalize_query: Whether to send and sign the query sorted by key and strictly percent-encoded.
        list_separator: The text between items, if the header that holds the signature is a list. A verifier
            then accepts the items in any order, with several signatures and with unknown items among them.
    """

    optional_variables: ClassVar[Mapping[str, str]] = {"key_id": "HMAC_KEY_ID"}
    secret_arguments: ClassVar[Sequence[str]] = ("secret", "secret_headers", "secret_fields")
    # The name that error messages give to the key id. A subclass sets it to the name of its own argument.
    _id_argument = "key_id"

    def __init__(
        self,
        secret: Secret | Sequence[Secret],
        *,
        message: str,
        headers: Mapping[str, str] | None = None,
        query: Mapping[str, str] | None = None,
        key_id: str | None = None,
        fields: Mapping[str, str | FieldFunction] | None = None,
        secret_fields: Mapping[str, SecretText] | None = None,
        derive_key: Sequence[str] = (),
        digest: Digest = "sha256",
        encoding: Encoding = "hex",
        secret_encoding: SecretEncoding = "utf-8",
        timestamp: str = "s",
        timestamp_offset: float = 0,
        nonce: NonceShape | Callable[[], str] | RisingNonce = "uuid",
        window: float = 300,
        window_ahead: float | None = None,
        retry_on: Sequence[Rejection] = USUAL_REJECTIONS,
        never_retry: Sequence[FinalAnswer] = (),
        secret_headers: Mapping[str, SecretText] | None = None,
        single_use: bool | None = None,
        normalize_query: bool = False,
        list_separator: str | None = None,
    ) -> None:
        self._encode, self._is_hex = choose("encoding", encoding, ENCODERS), encoding == "hex"
        if isinstance(nonce, RisingNonce):
            self.rising_nonce, nonce = nonce, "digits"
        self._nonce = nonce if callable(nonce) else choose("nonce", nonce, NONCES)
        self._normalize_query = checked_flag("normalize_query", normalize_query)
        credentials = checked_credentials("secret_fields", secret_fields)
        self._secret_headers = checked_credentials("secret_headers", secret_headers)
        if not isinstance(derive_key, list | tuple):
            raise ConfigError("derive_key takes a list of templates, like ['{timestamp}', 'request']")
        self._compiled = template = compiled(
            TemplateSource(
                message,
                _items(headers, _BAD_OUTPUTS),
                _items(query, _BAD_OUTPUTS),
                _items(fields, BAD_FIELDS),
                tuple(credentials),
                tuple(self._secret_headers),
                tuple(derive_key),
                timestamp,
                checked_number("timestamp_offset", timestamp_offset),
                list_separator,
            )
        )

        if "key_id" in template.used_fields:
            checked_id(self._id_argument, key_id, template.separators["key_id"])
        if A_CREDENTIAL in template.outputs.needs:
            for name, value in credentials.items():
                checked_id(name, value, template.separators[name])
        keys = []
        # The first secret is set up last, so that it is the one that this object is left with.
        for each in reversed(listed_secrets(secret) or [""]):
            super().__init__(each, key_id=key_id, digest=digest, secret_encoding=secret_encoding)
            self._given = {"key_id": self.key_id or "", **credentials}
            if "secret" in template.used_fields:
                self._given["secret"] = to_text(decode_secret(each, "utf-8"))
            keys.append({"_keyed": self._keyed, "key_tag": self.key_tag, "_given": self._given})
        self._other_keys = keys[-2::-1]

        self._set_options(
            window=checked_seconds("window", window),
            window_ahead=(
                window_ahead if window_ahead in (None, 0) else checked_seconds("window_ahead", window_ahead)
            ),
            retry_on=checked_rules(retry_on),
            never_retry=checked_finals(never_retry),
            single_use=_is_single_use(single_use, template),
        )
        self._set_unless_declared(
            step_ms=template.time_format.step_ms,
            signs_target=normalize_query or template.reads_target,
            body_hashes=template.body_hashes,
            several_signatures=list_separator is not None,
            has_nonce=template.signs_nonce,
        )

    def _set_options(self, **options: object) -> None:
        """Store constructor arguments such as `window` on the instance, overriding any class attributes.

        This is a method so that `NamedTemplate` can replace it, and keep the values in a vendor's class body.
        """
        for name, value in options.items():
            setattr(self, name, value)

    # Signing.

    @property
    def takes_nonce(self) -> bool:
        return (
            self.has_nonce or "nonce" in self._compiled.used_fields or FUNCTION in self._compiled.used_fields
        )

    @property
    def encoded_credentials(self) -> Collection[str]:
        return self._compiled.outputs.names_with_encoded_credentials()

    def draw_nonce(self) -> str:
        return checked_id("nonce", self._nonce(), ",")

    def rewrite(self, target: str) -> str:
        """Return the path and query without the template's own parameters, sorted if `normalize_query` is on.

        `target` can already hold a signature when a request is retried, or when a redirect echoes the query.
        Left in, the old parameters would be sent beside the new ones.
        """
        return self._normalized(self._compiled.outputs.bare_target(target))

    def build(self, request: RequestView, timestamp: float, nonce: str) -> Signature:
        template, outputs = self._compiled, self._compiled.outputs
        given = {**self._given, "timestamp": template.write_time(timestamp), "nonce": nonce}
        if template.sees_itself:
            first = template.values(given, outputs.bare(request))
            target = self._normalized(outputs.first_target(first))
            added = outputs.first_headers(first) | self._secret_headers
            last = template.values(given, first.request.changed(target, adding=added))
        else:
            first = last = template.values(given, request)
        parts = self._sign(last)
        signature = Signature(outputs.all_headers(first, last) | self._secret_headers, parts)
        if outputs.query:
            signature.target = outputs.last_target(last)
        return signature

    def twin_key(self, request: RequestView) -> bytes:
        if self._compiled.twin_readers is None:
            return super().twin_key(request)
        key = self.key_tag
        for read in self._compiled.twin_readers:
            key += read(request)
        return key

    def time_stated_in(self, answer: Answer) -> ServerTime | None:
        """Return the server's time as `answer` states it, or None if it states none.

        A template with no timestamp and no field function always returns None, because a wrong clock can't be
        the reason why its request was refused.
        """
        return (
            super().time_stated_in(answer) if self._compiled.used_fields & {"timestamp", FUNCTION} else None
        )

    # Verifying.

    def read(self, request: RequestView) -> Claim:
        if not self._other_keys:
            return self._read_with_one_secret(request)
        claims = [(each, each._read_with_one_secret(request)) for each in self._for_each_secret()]
        return replace(
            claims[0][1],
            expected=[signature for _, claim in claims for signature in claim.expected],
            key_tags=[each.key_tag for each, claim in claims for _ in claim.expected],
        )

    def _for_each_secret(self) -> list[Self]:
        """Return this template, and then a copy of it for each further secret.

        Being copies, they keep a subclass's overrides, such as that of `mac`.
        """
        templates = [self]
        for key in self._other_keys:
            templates.append(other := object.__new__(type(self)))
            vars(other).update(vars(self), **key, _other_keys=[])
        return templates

    def _read_with_one_secret(self, request: RequestView) -> Claim:
        template, outputs = self._compiled, self._compiled.outputs
        found = outputs.read(request)
        filled = [pair for pairs in found.values() for pair in pairs]
        if any(placeholder.text == "key_id" and text != self.key_id for placeholder, text in filled):
            raise unknown_key()
        for name, secret in self._secret_headers.items():
            require_secret_header(request, name, secret)
        stamp = {each.field: each.undone(text) for each, text in reversed(filled) if each.carries_stamp}
        given = self._given | stamp
        if template.sees_itself:
            first = template.values(given, outputs.bare(request))
            last = template.values(given, outputs.before_last_round(request))
        else:
            first = last = template.values(given, request)
        outputs.check(request, found, first, last)
        parts, spelt = self._sign(last), lower_if_hex if self._is_hex else str
        signatures = [(placeholder, text) for placeholder, text in filled if "signature" in placeholder.needs]
        return Claim(
            offered=[spelt(text) for _, text in signatures],
            expected=list(dict.fromkeys(spelt(last[placeholder.text]) for placeholder, _ in signatures)),
            macs=[last["signature"]],
            parts=parts,
            timestamp=last.stamp.time if "timestamp" in stamp else None,
            # A verifier detects a replay by its nonce, but anyone could change a nonce that is unsigned. The
            # nonce is therefore given only if the message or `derive_key` names it. Otherwise, even if a
            # field function may have signed it, the verifier detects a replay by the signature alone.
            nonce=stamp["nonce"] if "nonce" in template.signed_fields else None,
        )

    def key_ids_in(self, request: RequestView) -> Sequence[str]:
        output = self._compiled.key_id_output
        filled = [] if output is None else output.read(request)
        return [text for placeholder, text in filled if placeholder.text == "key_id"]

    @property
    def key_id_place(self) -> Hashable | None:
        output = self._compiled.key_id_output
        return None if output is None else output.shape

    def check_readable(self) -> None:
        self._compiled.check_readable(self.key_id or "")
        if header := self._compiled.unchecked_time_header:
            log.warning(_NO_WINDOW, header, header)

    # Helpers.

    def _normalized(self, target: str) -> str:
        return with_sorted_query(target) if self._normalize_query else target

    def _sign(self, values: Values) -> list[bytes | Body]:
        """Sign the message, store the result in `values["signature"]`, and return the message's parts."""
        parts = self._compiled.message.parts(values)
        # A subclass's override of `mac` might not accept `key`, so `key` is passed only for a derived key.
        mac = (
            self.mac(*parts, key=self._derived_key(values)) if self._compiled.key_steps else self.mac(*parts)
        )
        values["signature"] = self._encode(mac)
        return parts

    def _derived_key(self, values: Values) -> bytes:
        first, *rest = self._compiled.key_steps
        key = self.mac(*first.parts(values))
        for step in rest:
            key = self.mac(*step.parts(values), key=key)
        return key


def listed_secrets(secret: Secret | Sequence[Secret]) -> Sequence[Any]:
    return secret if isinstance(secret, list | tuple) else [secret]


def _items(option: Mapping[str, T] | None, error: str) -> tuple[tuple[str, T], ...]:
    if option is None:
        return ()
    if not isinstance(option, Mapping):
        raise ConfigError(error)
    return tuple(option.items())


def _is_single_use(option: bool | None, template: CompiledTemplate) -> bool:
    if option is None:
        return template.signs_nonce or (template.signs_timestamp and template.time_format.step_ms == 1)
    if checked_flag("single_use", option) and not (template.signs_nonce or template.signs_timestamp):
        raise ConfigError("single_use needs {timestamp} or {nonce} in the message, or no call could repeat")
    return option
