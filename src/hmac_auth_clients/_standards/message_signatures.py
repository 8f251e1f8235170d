"""RFC 9421 HTTP Message Signatures with hmac-sha256, and RFC 9530 Content-Digest."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Literal

from .._core.deadlines import Caught
from .._core.encodings import ENCODERS
from .._core.errors import ConfigError, InvalidSignature
from .._core.extras import import_extra
from .._core.request import RequestView, to_bytes
from .._core.settings import (
    HEADER_NAME,
    Secret,
    SecretEncoding,
    checked_flag,
    checked_id,
    checked_seconds,
    choose,
)
from .._retry.rejections import USUAL_REJECTIONS, FinalAnswer, Rejection
from .._retry.rules import checked_finals, checked_rules
from .._schemes.headers import malformed, required_header, unknown_key
from .._schemes.scheme import Scheme
from .._schemes.signature import Claim, Signature

if TYPE_CHECKING:
    import http_sf  # noqa: F401  PyInstaller bundles only the packages that an import statement names.

_base64 = ENCODERS["base64"]
_CONTENT_DIGESTS = {"sha-256": "sha256", "sha-512": "sha512"}
_REQUEST_LINE = ("@method", "@authority", "@path", "@query")


_DERIVED: Mapping[str, Callable[[RequestView], str]] = {
    "@method": lambda request: request.method,
    "@authority": lambda request: request.authority,
    "@scheme": lambda request: request.origin.scheme,
    "@path": lambda request: request.path,
    "@query": lambda request: f"?{request.query}",
    "@request-target": lambda request: request.target,
    "@target-uri": lambda request: f"{request.origin.scheme}://{request.authority}{request.target}",
}


class MessageSignatures(Scheme):
    """Signs and verifies requests with RFC 9421 HTTP Message Signatures, using hmac-sha256.

    Verifying needs the `rfc9421` extra; signing does not.

    `from_env()` reads `HTTP_SIGNATURE_KEY_ID` and `HTTP_SIGNATURE_SECRET`.

    Args:
        key_id: The public name of the key, which is sent as the `keyid` parameter.
        secret: The shared secret.
        components: The parts of the request to sign, as header names and derived components like `@path`. A
            verifier requires a signature to cover all of them. By default `@method`, `@authority`, `@path`,
            `@query` and, where there is a body, `content-digest`.
        label: The signature's name in the `Signature` and `Signature-Input` headers.
        nonce: Whether to send a `nonce` parameter.
        tag: The value of a `tag` parameter to send. A verifier then requires the same tag.
        content_digest: The hash for the `Content-Digest` header: `"sha-256"` or `"sha-512"`.
        secret_encoding: How the secret is written: `"utf-8"` (used as it is), `"base64"` or `"hex"`.
        window: How many seconds a signature's `created` time may differ from the receiver's clock.
        retry_on: The rules that recognise a response which refuses a call for its timestamp or as a replay,
            after which the call is retried once. The default is `Template`'s.
        never_retry: Phrases, and JSON members like `("code", -1022)`, that mark a response as one that
            signing again with the same key can't cure.
    """

    variables: ClassVar[Mapping[str, str]] = {
        "key_id": "HTTP_SIGNATURE_KEY_ID",
        "secret": "HTTP_SIGNATURE_SECRET",
    }
    cli_name = "message-signatures"

    def __init__(
        self,
        key_id: str,
        secret: Secret,
        *,
        components: Sequence[str] | None = None,
        label: str = "sig1",
        nonce: bool = True,
        tag: str | None = None,
        content_digest: Literal["sha-256", "sha-512"] = "sha-256",
        secret_encoding: SecretEncoding = "utf-8",
        window: float = 300,
        retry_on: Sequence[Rejection] = USUAL_REJECTIONS,
        never_retry: Sequence[FinalAnswer] = (),
    ) -> None:
        super().__init__(secret, key_id=checked_id("key_id", key_id), secret_encoding=secret_encoding)
        if not isinstance(label, str) or not re.fullmatch(r"[a-z*][a-z0-9_.*-]*", label):
            raise ConfigError("label must start with a lower-case letter and hold only a-z, 0-9 and _.*-")
        self._label = label
        self._tag = None if tag is None else checked_id("tag", tag)
        self._digest = content_digest, choose("content_digest", content_digest, _CONTENT_DIGESTS)
        if components is None:
            self._without_body, self._with_body = [*_REQUEST_LINE], [*_REQUEST_LINE, "content-digest"]
        else:
            self._without_body = self._with_body = _checked_components(components)
        checked_flag("nonce", nonce)
        self._set_unless_declared(has_nonce=nonce, single_use=nonce, body_hashes=self._digest[1:])
        self.window = checked_seconds("window", window)
        self.retry_on = checked_rules(retry_on)
        self.never_retry = checked_finals(never_retry)

    def build(self, request: RequestView, timestamp: float, nonce: str) -> Signature:
        components = self._components(request)
        headers = {}
        if "content-digest" in components:
            name, algorithm = self._digest
            headers["Content-Digest"] = f"{name}=:{_base64(request.body.digest(algorithm))}:"
        # The component names, key id, nonce and tag can't hold a quote or a backslash, because they were
        # checked earlier. So they need no escaping here.
        covered = '" "'.join(components)
        parameters = f'("{covered}");created={int(timestamp)};keyid="{self.key_id}"'
        if self.has_nonce:
            parameters += f';nonce="{nonce}"'
        if self._tag:
            parameters += f';tag="{self._tag}"'
        base = _signature_base(request, components, parameters, headers.get("Content-Digest"))
        headers["Signature-Input"] = f"{self._label}={parameters}"
        headers["Signature"] = f"{self._label}=:{_base64(self.mac(base))}:"
        return Signature(headers, [base])

    def key_ids_in(self, request: RequestView) -> Sequence[str]:
        named = (
            parameters.get("keyid") for _, parameters in _dictionary(request, "Signature-Input").values()
        )
        return [key_id for key_id in named if isinstance(key_id, str)]

    def read(self, request: RequestView) -> Claim:
        inputs, signatures = _dictionary(request, "Signature-Input"), _dictionary(request, "Signature")
        # A label is not signed, so an intermediary may change it (RFC 9421 §7.2.5). The signature is
        # therefore chosen by key id and then by tag, and this scheme's label only breaks a tie.
        labels = [label for label, (_, found) in inputs.items() if found.get("keyid") == self.key_id]
        if not labels:
            raise unknown_key()
        label = max(labels, key=lambda each: (inputs[each][1].get("tag") == self._tag, each == self._label))
        items, parameters = inputs[label]
        offered = signatures.get(label, (None,))[0]
        if not isinstance(offered, bytes):
            raise malformed("Signature")
        components = self._covered(request, items)
        self._check_parameters(parameters)
        if "content-digest" in request.headers:
            _check_content_digest(request)
        base = _signature_base(request, components, _http_sf().ser([inputs[label]]), None)
        return Claim(
            offered=[_base64(offered)],
            expected=[_base64(self.mac(base))],
            parts=[base],
            timestamp=parameters["created"],
            nonce=parameters.get("nonce"),
            expires=parameters.get("expires"),
        )

    def check_readable(self) -> None:
        _http_sf()

    def _components(self, request: RequestView) -> list[str]:
        return self._with_body if request.body.size else self._without_body

    def _covered(self, request: RequestView, items: object) -> list[str]:
        if not isinstance(items, list) or not all(type(name) is str and not extra for name, extra in items):
            raise InvalidSignature("Signature-Input must list plain components, with no parameters on them")
        covered = [name for name, _ in items]
        if len(set(covered)) < len(covered) or not all(map(_is_component, covered)):
            raise InvalidSignature("Signature-Input repeats a component, or has an unsupported one")
        if missing := [name for name in self._components(request) if name not in covered]:
            raise InvalidSignature(f"the signature must also cover {', '.join(missing)}")
        if not all(name in _DERIVED or request.header_values(name) for name in covered):
            raise InvalidSignature("the signature covers a header that the request lacks")
        return covered

    def _check_parameters(self, parameters: Mapping[str, object]) -> None:
        kinds = {"created": int, "expires": int, "nonce": str}
        if "created" not in parameters or any(
            type(parameters[name]) is not kind for name, kind in kinds.items() if name in parameters
        ):
            raise InvalidSignature("Signature-Input lacks `created`, or has a parameter of the wrong type")
        if parameters.get("alg", "hmac-sha256") != "hmac-sha256":
            raise InvalidSignature("the signature's alg must be hmac-sha256")
        if self._tag and parameters.get("tag") != self._tag:
            raise InvalidSignature(f"the signature's tag must be {self._tag!r}")


def _http_sf() -> Any:
    return import_extra("http_sf", feature="Verifying MessageSignatures", extra="rfc9421")


def _is_component(name: object) -> bool:
    return isinstance(name, str) and (
        name in _DERIVED or (bool(HEADER_NAME.fullmatch(name)) and name == name.lower())
    )


def _checked_components(components: object) -> list[str]:
    if not isinstance(components, list | tuple) or not components:
        raise ConfigError("components must be a list of names, like ['@method', '@path', 'content-type']")
    names = [name.lower() if isinstance(name, str) else name for name in components]
    if not all(map(_is_component, names)) or len(set(names)) < len(names):
        raise ConfigError(
            f"components must be distinct, and each a header name or one of {', '.join(_DERIVED)}"
        )
    return names


def _signature_base(
    request: RequestView, components: list[str], parameters: str, digest: str | None
) -> bytes:
    """Return the signature base, which is the text to sign (RFC 9421 §2.5).

    When signing, `digest` is the value of a Content-Digest header that is not in the request yet.
    """
    lines = []
    for name in components:
        if name in _DERIVED:
            value: str | None = _DERIVED[name](request)
        else:
            value = digest if digest and name == "content-digest" else request.header(name)
        if value is None:
            raise ConfigError(
                f"the request has no {name} header to sign; send it, or take it out of components"
            )
        lines.append(f'"{name}": {value}\n')
    return to_bytes(f'{"".join(lines)}"@signature-params": {parameters}')


def _dictionary(request: RequestView, name: str) -> dict[str, Any]:
    value = required_header(request, name, repeatable=True)
    members: Any = None
    # http_sf can raise errors other than its own type, so all are caught. The error is dropped because its
    # message quotes the header, which may hold a signature.
    with Caught():
        members = _http_sf().parse(value.encode(), tltype="dictionary")
    if not isinstance(members, dict):
        raise malformed(name)
    return members


def _check_content_digest(request: RequestView) -> None:
    members = _dictionary(request, "Content-Digest")
    known = [(members[name][0], algorithm) for name, algorithm in _CONTENT_DIGESTS.items() if name in members]
    if not known:
        raise InvalidSignature("Content-Digest must use sha-256 or sha-512")
    if any(digest != request.body.digest(algorithm) for digest, algorithm in known):
        raise InvalidSignature("Content-Digest does not match the body")
