"""OAuth 1.0a request signing (RFC 5849)."""

import hmac
import re
import secrets
from collections.abc import Mapping, Sequence
from typing import ClassVar, Literal
from urllib.parse import unquote

from .._core.encodings import ENCODERS
from .._core.errors import ConfigError, InvalidSignature
from .._core.percent import percent_encoded
from .._core.request import RequestView, to_bytes
from .._core.settings import (
    Secret,
    SecretText,
    checked_flag,
    checked_header_value,
    checked_id,
    choose,
    decode_secret,
)
from .._core.urls import with_parameters, without_parameters
from .._retry.rejections import USUAL_REJECTIONS, Rejection, wrong_key
from .._schemes.headers import attributes_of, unknown_key
from .._schemes.scheme import Scheme
from .._schemes.signature import Claim, Signature
from .._template.field_functions import decoded_parameters, has_a_body_that_is_no_form, parameters_in

_METHODS = {"sha1": "HMAC-SHA1", "sha256": "HMAC-SHA256", "sha512": "HMAC-SHA512"}
_REQUIRED = [
    f"oauth_{name}" for name in ("consumer_key", "signature", "signature_method", "timestamp", "nonce")
]
_base64 = ENCODERS["base64"]


class OAuth1(Scheme):
    """Signs and verifies requests with OAuth 1.0a (RFC 5849), using an HMAC.

    The query and a form body are signed. Any other body, such as JSON, is signed only with `body_hash=True`.

    A verifier finds the `oauth_` parameters in the Authorization header, the query or a form body. So it can
    verify an LTI (Learning Tools Interoperability) launch, which is a signed form. This class can't send such
    a launch, because it never writes the parameters into a form.

    This class does not verify the webhooks of X (Twitter), which follow another rule.

    `from_env()` reads `OAUTH1_CLIENT_KEY` and `OAUTH1_CLIENT_SECRET`, and if they are set `OAUTH1_TOKEN`,
    `OAUTH1_TOKEN_SECRET` and `OAUTH1_REALM`.

    Args:
        client_key: The client's key, which some vendors call the consumer key.
        client_secret: The client's secret, which some vendors call the consumer secret.
        token: The access token or request token, if the vendor has issued one.
        token_secret: The secret that belongs to `token`. Pass both or neither.
        digest: The HMAC's hash: `"sha1"`, `"sha256"` or `"sha512"`. NetSuite requires `"sha256"`.
        realm: The `realm` to send in the Authorization header. It is not signed. For NetSuite it is the
            account id.
        callback: The `oauth_callback` of a call that asks for a request token: a URL, or `"oob"`.
        verifier: The `oauth_verifier` of a call that exchanges a request token for an access token.
        body_hash: Whether to sign a body that is not a form, by sending its hash as `oauth_body_hash`. A
            verifier then requires that parameter with such a body.
        in_query: Whether to send the `oauth_` parameters in the query, for a server that drops the
            Authorization header.
    """

    single_use = True
    retry_on = (
        *USUAL_REJECTIONS,
        Rejection("timestamp", code=("code", 135)),  # the code that X (Twitter) gives for a stale timestamp
        # `timestamp_refused` is the error that OAuth's Problem Reporting extension gives a stale timestamp.
        Rejection("timestamp", status=400, text="timestamp_refused"),
        # A server built on Authlib gives this message, either in JSON or form-encoded.
        Rejection(
            "timestamp",
            status=400,
            text=('Invalid "oauth_timestamp" value', "Invalid+%22oauth_timestamp%22+value"),
        ),
        wrong_key("invalid_client", "invalid_token", status=401),  # Authlib's error codes
        # X (Twitter) gives these messages for wrong credentials, and may give them for a stale timestamp too.
        # With `or_stale`, the call is still retried if the response's Date header shows that our clock is
        # wrong.
        wrong_key("Invalid or expired token", "Could not authenticate you", status=401, or_stale=True),
        wrong_key("signature_invalid", "consumer_key_unknown", "token_rejected"),
    )
    never_retry = ("signature_invalid", "invalid signature", "consumer_key_unknown", "token_rejected")
    variables: ClassVar[Mapping[str, str]] = {
        "client_key": "OAUTH1_CLIENT_KEY",
        "client_secret": "OAUTH1_CLIENT_SECRET",
    }
    optional_variables: ClassVar[Mapping[str, str]] = {
        "token": "OAUTH1_TOKEN",
        "token_secret": "OAUTH1_TOKEN_SECRET",
        "realm": "OAUTH1_REALM",
    }
    secret_arguments = ("client_secret", "token_secret")
    cli_name = "oauth1"

    def __init__(
        self,
        client_key: str,
        client_secret: Secret,
        *,
        token: SecretText | None = None,
        token_secret: Secret | None = None,
        digest: Literal["sha1", "sha256", "sha512"] = "sha1",
        realm: str | None = None,
        callback: str | None = None,
        verifier: SecretText | None = None,
        body_hash: bool = False,
        in_query: bool = False,
    ) -> None:
        self._method = choose("digest", digest, _METHODS)
        if token is None and token_secret:
            raise ConfigError("token_secret is given without its token; pass both, or neither")
        if token is not None and token_secret is None:
            raise ConfigError(
                "token is given without its token_secret; pass both, with '' for an empty secret"
            )
        both = (
            decode_secret(client_secret, "utf-8"),
            decode_secret(token_secret, "utf-8") if token_secret else b"",
        )
        key = "&".join(map(_escaped, both))  # RFC 5849 §3.4.2
        super().__init__(key, key_id=checked_id("client_key", client_key), digest=digest)
        self._token = None if token is None else checked_id("token", token)
        self._realm = None if realm is None else checked_id("realm", realm)
        self._body_hash, self._in_query = (
            checked_flag("body_hash", body_hash),
            checked_flag("in_query", in_query),
        )
        self._fixed = {
            "oauth_version": "1.0",
            "oauth_signature_method": self._method,
            "oauth_consumer_key": self.key_id or "",
        }
        if self._token:
            self._fixed["oauth_token"] = self._token
        if callback is not None:
            if not isinstance(callback, str) or not callback:
                raise ConfigError("callback must be a URL as text, or 'oob'")
            self._fixed["oauth_callback"] = callback
        if verifier is not None:
            self._fixed["oauth_verifier"] = checked_header_value("verifier", verifier)

    def draw_nonce(self) -> str:
        # The nonce is 30 hex digits, because NetSuite accepts only letters and digits, and oauthlib accepts
        # at most 30 characters.
        return secrets.token_hex(15)

    def rewrite(self, target: str) -> str:
        """Return `target` without this scheme's `oauth_` parameters, if `in_query` is set.

        `target`, the path and query, can already hold a signature when a request is retried, or when a
        redirect echoes the query. Left in, the old parameters would be sent beside the new ones.
        """
        if not self._in_query:
            return target
        return without_parameters(target, {*_REQUIRED, *self._fixed, "oauth_body_hash"})

    def build(self, request: RequestView, timestamp: float, nonce: str) -> Signature:
        protocol = {"oauth_nonce": nonce, "oauth_timestamp": str(int(timestamp)), **self._fixed}
        if self._needs_body_hash(request):
            # The body's hash is SHA-1 even if the HMAC uses another hash. The oauthlib library does the same,
            # so a server that accepts its requests also accepts ours.
            protocol["oauth_body_hash"] = _base64(request.body.digest("sha1"))
        base = _base_string(request, protocol)
        protocol["oauth_signature"] = _base64(self.mac(base))
        if self._in_query:
            signature = Signature({}, [base])
            signature.target = with_parameters(request.target, protocol, safe="")
            return signature
        realm = [f'realm="{self._realm}"'] if self._realm else []
        listed = ", ".join([*realm, *(f'{name}="{_escaped(value)}"' for name, value in protocol.items())])
        return Signature({"Authorization": f"OAuth {listed}"}, [base])

    def key_ids_in(self, request: RequestView) -> Sequence[str]:
        return [_Received(request).protocol["oauth_consumer_key"]]

    def read(self, request: RequestView) -> Claim:
        received = _Received(request)
        protocol = received.protocol
        token = to_bytes(protocol.get("oauth_token", ""))
        if protocol["oauth_consumer_key"] != self.key_id or not hmac.compare_digest(
            token, to_bytes(self._token or "")
        ):
            raise unknown_key()
        if (
            protocol["oauth_signature_method"] != self._method
            or protocol.get("oauth_version", "1.0") != "1.0"
        ):
            raise InvalidSignature(f"the signature's method must be {self._method}, and its version 1.0")
        if "oauth_body_hash" in protocol:
            # This parameter is an extension to RFC 5849. Some senders use SHA-1 for it and others use the
            # signature's hash, so any of the supported hashes is accepted.
            hashes = (_base64(request.body.digest(name)) for name in _METHODS)
            if protocol["oauth_body_hash"] not in hashes:
                raise InvalidSignature("oauth_body_hash does not match the body")
        elif self._needs_body_hash(request):
            raise InvalidSignature("the body is no form, and there is no oauth_body_hash to sign it")
        base = _base_string(request, protocol if received.is_in_header else {})
        return Claim(
            offered=[protocol["oauth_signature"]],
            expected=[_base64(self.mac(base))],
            parts=[base],
            timestamp=int(protocol["oauth_timestamp"]),
            # A nonce has to be unique only among requests with the same timestamp (RFC 5849 §3.3), so the
            # verifier remembers the two together when it looks for replays.
            nonce=f"{protocol['oauth_timestamp']} {protocol['oauth_nonce']}",
        )

    def _needs_body_hash(self, request: RequestView) -> bool:
        return self._body_hash and has_a_body_that_is_no_form(request)


class _Received:
    """The `oauth_` parameters of a received request.

    They are taken from the Authorization header or, if there is no OAuth header, from the query and the form
    body (RFC 5849 §3.5).
    """

    def __init__(self, request: RequestView) -> None:
        has_header = (request.header("Authorization") or "").lower().startswith("oauth ")
        pairs = [] if has_header else decoded_parameters(request, form=True)
        pairs = [(name, value) for name, value in pairs if name.startswith("oauth_")]
        self.is_in_header = "oauth_signature" not in dict(pairs)
        if self.is_in_header:
            found = attributes_of(request, "OAuth", _REQUIRED)
            pairs = [(name, unquote(value)) for name, value in found.items() if name != "realm"]
        self.protocol = dict(pairs)
        required = [self.protocol.get(name, "") for name in _REQUIRED]
        if (
            len(self.protocol) < len(pairs)
            or not all(value and value.isascii() and value.isprintable() for value in required)
            or not re.fullmatch(r"[0-9]{1,16}", self.protocol["oauth_timestamp"])
        ):
            raise InvalidSignature("an oauth_ parameter is missing, malformed or repeated")


def _escaped(text: str | bytes) -> str:
    """Percent-encode everything but the unreserved characters, as RFC 5849 §3.6 requires."""
    return percent_encoded(to_bytes(text) if isinstance(text, str) else text)


def _base_string(request: RequestView, protocol: Mapping[str, str]) -> bytes:
    """Return the signature base string, which is the text to sign (RFC 5849 §3.4.1).

    `protocol` holds the `oauth_` parameters that are not already in the request's query or form body.
    """
    pairs = parameters_in(request, form=True) + [
        (_escaped(name), _escaped(value)) for name, value in protocol.items()
    ]
    signed = sorted(pair for pair in pairs if pair[0] != "oauth_signature")
    url = f"{request.origin.scheme}://{request.authority}{request.path}"
    return "&".join(map(_escaped, (request.method, url, "&".join(map("=".join, signed))))).encode()
