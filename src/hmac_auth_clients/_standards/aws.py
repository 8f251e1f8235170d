"""AWS Signature Version 4, in the Authorization header or in a presigned URL."""

import functools
import hashlib
import hmac
import re
import time
from collections.abc import Mapping, Sequence
from datetime import timedelta
from typing import Any, ClassVar, NamedTuple, Self
from urllib.parse import quote_from_bytes

from .._core.clock import checked_timestamp
from .._core.environment import Source, environment_of
from .._core.errors import ConfigError, InvalidSignature
from .._core.percent import strictly_encoded
from .._core.request import Headers, RequestView, UrlObject, to_bytes
from .._core.settings import (
    Secret,
    SecretText,
    check_not_swapped,
    checked_flag,
    checked_header_value,
    checked_id,
    decode_secret,
    starts_with,
)
from .._core.time_formats import read_iso8601
from .._core.tracebacks import holds_secrets
from .._core.urls import query_pairs, with_parameters
from .._retry.answers import Answer
from .._retry.rejections import Rejection, wrong_key
from .._schemes.headers import malformed, require_secret_header, required_header, unknown_key
from .._schemes.replies import Refusal, Reply, text_reply
from .._schemes.scheme import Scheme
from .._schemes.signature import Claim, Signature

_WEEK = 604_800  # seconds
_UNSIGNED_PAYLOAD = "UNSIGNED-PAYLOAD"
# These values of X-Amz-Content-SHA256 are signed in place of the body's hash. The STREAMING value means that
# the caller has already framed the body in chunks.
_NO_HASH = (_UNSIGNED_PAYLOAD, "STREAMING-UNSIGNED-PAYLOAD-TRAILER")
_S3_SERVICES = {"s3", "s3-object-lambda", "s3-outposts", "s3express"}
_NEED_PAYLOAD_HEADER = {*_S3_SERVICES, "aoss", "glacier"}
_REWRITTEN_ON_THE_WAY = (
    *("connection", "expect", "keep-alive", "te", "trailer", "transfer-encoding", "upgrade"),
    *("proxy-authenticate", "proxy-authorization", "proxy-connection"),
    *("forwarded", "via", "x-forwarded-for", "x-forwarded-host", "x-forwarded-port", "x-forwarded-proto"),
    *("baggage", "traceparent", "tracestate", "x-amzn-trace-id"),
    *("accept-encoding", "cookie", "user-agent"),
)
_NAME = "([a-z0-9-]{1,40})"
_EXPECTED_REGION = re.compile(rf"the region '[^']*' is wrong; expecting '{_NAME}'")
_EXPECTED_SERVICE = re.compile(rf"should be scoped to correct service: '{_NAME}'")
_AUTHORIZATION = re.compile(
    r"AWS4-HMAC-SHA256 +Credential=([^/, ]++)/([^, ]++) *, *SignedHeaders=([^, ]++) *, *Signature=([^, ]++)"
)


class _Scope(NamedTuple):
    """A credential scope (a day, a region and a service), and an HMAC with the key derived for that scope."""

    text: str
    keyed: hmac.HMAC

    def sign(self, canonical_request: bytes, moment: str) -> tuple[bytes, str]:
        """Return AWS's "string to sign" for the canonical request, and the signature of that string."""
        digest = hashlib.sha256(canonical_request).hexdigest()
        message = f"AWS4-HMAC-SHA256\n{moment}\n{self.text}\n{digest}".encode()
        mac = self.keyed.copy()
        mac.update(message)
        return message, mac.hexdigest()


# These phrases mean that the credentials are wrong. The code SignatureDoesNotMatch is left out, because IAM
# and STS also give that code for an expired signature, which a retry can cure.
_WRONG_KEY = (
    "signature we calculated does not match",
    "security token included in the request",
    "InvalidAccessKeyId",
    "InvalidClientTokenId",
    "ExpiredToken",
    "provided token is malformed",
)


class AwsSigV4(Scheme):
    """Signs and verifies requests with AWS Signature Version 4, and makes presigned URLs.

    Credentials are passed in or read from the environment. They are never fetched from a profile or from an
    AWS service.

    This class does not verify the webhooks of SNS, which follow another rule.

    `from_env(service=...)` reads `AWS_ACCESS_KEY_ID`, `AWS_SECRET_ACCESS_KEY`, `AWS_REGION` or
    `AWS_DEFAULT_REGION`, and `AWS_SESSION_TOKEN` if it is set.

    Args:
        access_key_id: The access key id.
        secret: The secret access key.
        region: The region to sign for, like `"eu-west-1"`.
        service: The service to sign for, like `"execute-api"` or `"s3"`.
        session_token: The session token that comes with temporary credentials.
        unsigned_headers: The names of the headers to leave unsigned. This replaces the default list, which
            holds the headers that proxies rewrite.
        unsigned_payload: Whether to sign `UNSIGNED-PAYLOAD` in place of the body's hash. A verifier then
            accepts requests that are signed in that way.
        payload_header: Whether to send the body's hash as `X-Amz-Content-SHA256`. By default, true for the
            services that require it: S3, OpenSearch Serverless (`aoss`) and Glacier.
        normalize_path: Whether to sign the path without `.`, `..` and empty segments. By default, true for
            every service but S3.
        double_encode_path: Whether to sign the path percent-encoded a second time. By default, true for every
            service but S3.
    """

    has_nonce = False
    retry_on = (
        Rejection(
            "timestamp",
            # 401 is listed because EC2 answers a stale timestamp with only 401 AuthFailure. None of the
            # phrases matches that, so the call is retried only if the response's Date header shows that our
            # clock is wrong.
            status=(403, 400, 401),
            text=(
                "RequestTimeTooSkewed",
                "RequestExpired",
                "RequestInTheFuture",
                "Signature expired",
                "Signature not yet current",
                # rclone's S3 server gives only the code AccessDenied with this message.
                "The difference between the request time and the server's time exceeds the maximum allowed",
            ),
        ),
        # Some JSON services name the error only in a header.
        *(
            Rejection("timestamp", status=(403, 400), header=("x-amzn-ErrorType", code))
            for code in ("RequestTimeTooSkewed", "RequestExpired", "RequestInTheFuture")
        ),
        wrong_key(*_WRONG_KEY),
        wrong_key("Forbidden: No such key", status=403),  # Garage means the key id here, and not an object
        # EC2 uses these words both for wrong credentials and for a stale timestamp. With `or_stale`, the call
        # is still retried if the response's Date header shows that our clock is wrong.
        wrong_key("AWS was not able to validate the provided access credentials", or_stale=True),
    )
    never_retry = _WRONG_KEY
    variables: ClassVar[Mapping[str, str]] = {
        "access_key_id": "AWS_ACCESS_KEY_ID",
        "secret": "AWS_SECRET_ACCESS_KEY",
        "region": "AWS_REGION",
    }
    optional_variables: ClassVar[Mapping[str, str]] = {"session_token": "AWS_SESSION_TOKEN"}
    secret_arguments = ("secret", "session_token")
    cli_name = "aws-sigv4"

    def __init__(
        self,
        access_key_id: str,
        secret: Secret,
        *,
        region: str,
        service: str,
        session_token: SecretText | None = None,
        unsigned_headers: Sequence[str] = _REWRITTEN_ON_THE_WAY,
        unsigned_payload: bool = False,
        payload_header: bool | None = None,
        normalize_path: bool | None = None,
        double_encode_path: bool | None = None,
    ) -> None:
        # Catch the two arguments given in the wrong order: an access key id starts with AKIA or ASIA, and a
        # secret access key is 40 characters long.
        swapped = starts_with(secret, "AKIA", "ASIA") and len(str(access_key_id)) == 40
        check_not_swapped("access_key_id", "the secret", swapped)
        key_id = checked_id("access_key_id", access_key_id, "/, ")
        super().__init__(b"AWS4" + decode_secret(secret, "utf-8"), key_id=key_id)
        self.region = checked_id("region", region, "/, ")
        self.service = checked_id("service", service, "/, ")
        self._token = None if session_token is None else checked_header_value("session_token", session_token)
        if not isinstance(unsigned_headers, list | tuple | set | frozenset):
            raise ConfigError("unsigned_headers must be a list of header names")
        self._unsigned = {"authorization", *(str(name).lower() for name in unsigned_headers)}
        if self._unsigned & {"host", "x-amz-date"}:
            raise ConfigError("AWS needs host and x-amz-date signed; take them out of unsigned_headers")
        if service == "aoss":
            # OpenSearch Serverless refuses a signed Content-Length, according to its guide.
            self._unsigned.add("content-length")
        s3 = service in _S3_SERVICES
        self._unsigned_payload = checked_flag("unsigned_payload", unsigned_payload)
        self._payload_header = (
            _flag_or("payload_header", payload_header, service in _NEED_PAYLOAD_HEADER) or unsigned_payload
        )
        self._normalize_path = _flag_or("normalize_path", normalize_path, not s3)
        self._double_encode_path = _flag_or("double_encode_path", double_encode_path, not s3)
        self._set_unless_declared(
            window=900 if s3 else 300, body_hashes=() if unsigned_payload else ("sha256",)
        )
        self._scope_of = functools.lru_cache(maxsize=2)(self._derive_scope)

    @classmethod
    @holds_secrets
    def from_env(cls, environ: Source = None, /, **options: Any) -> Self:
        """Build the scheme from AWS's usual environment variables, which the class's docstring names.

        Args:
            environ: Where to find the variables: None for the process's environment, a mapping, or the path
                of a .env file.
            **options: Further arguments for the constructor, which override the variables. `service` is
                required, and so is `region` unless `AWS_REGION` or `AWS_DEFAULT_REGION` is set.
        """
        environ = environment_of(environ)
        if "service" not in options:
            raise ConfigError("no variable names the AWS service; pass it as an option, like service='s3'")
        if environ.get("AWS_PROFILE") and not (
            environ.get("AWS_ACCESS_KEY_ID") or "access_key_id" in options
        ):
            raise ConfigError(
                "AWS_PROFILE is set, but profiles are read only through boto3. Pass the keys from"
                " boto3.Session().get_credentials() to AwsSigV4, as docs/standards.md shows, or set"
                " AWS_ACCESS_KEY_ID and the rest with `aws configure export-credentials --format env`"
            )
        region = environ.get("AWS_REGION") or environ.get("AWS_DEFAULT_REGION")
        return super().from_env(environ, **({"region": region} if region else {}) | options)

    def rewrite(self, target: str) -> str:
        """Return `target` percent-encoded in the way that AWS signs it.

        Sending that spelling means that AWS can't read a `+` or a `%2f` differently from how it was signed.
        """
        return _spellings_of(target, self._normalize_path, self._double_encode_path).sent

    def build(self, request: RequestView, timestamp: float, nonce: str) -> Signature:
        moment = _amz_date(int(timestamp))
        fields = request.headers_where(self._is_signed)
        declared = request.header("x-amz-content-sha256")
        payload = self._sent_payload(request, declared)
        headers = {"X-Amz-Date": moment}
        if self._payload_header or declared:
            headers["X-Amz-Content-SHA256"] = payload
        if self._token:
            headers["X-Amz-Security-Token"] = self._token
        fields["host"] = [request.host]
        # Only some clients send `Content-Length: 0` with an empty body, and R2 refuses it if it is signed.
        if fields.get("content-length") == ["0"]:
            del fields["content-length"]
        for name, value in headers.items():
            fields[name.lower()] = [value]
        names = sorted(fields.keys() - self._unsigned)
        canonical = self._canonical_request(request, fields, names, payload)
        scope = self._scope_of(moment[:8])
        message, signature = scope.sign(canonical, moment)
        headers["Authorization"] = (
            f"AWS4-HMAC-SHA256 Credential={self.key_id}/{scope.text},"
            f" SignedHeaders={';'.join(names)}, Signature={signature}"
        )
        return Signature(headers, [message], canonical)

    @holds_secrets
    def presign(
        self,
        method: str,
        url: str | UrlObject,
        *,
        expires: int | timedelta,
        headers: Headers | None = None,
        timestamp: float | None = None,
    ) -> str:
        """Return a URL with which anyone can make this request, until the URL or the credentials expire.

        Args:
            method: The HTTP method that the URL allows, like `"GET"`.
            url: The whole URL. Escape an object's key with `urllib.parse.quote`, in case the key has a `?`.
            expires: How long the URL is valid, in seconds or as a `timedelta`: from 1 to 604,800 seconds,
                which is 7 days.
            headers: Headers that the request must then be sent with, such as `Content-Type`.
            timestamp: When the URL becomes valid, in Unix seconds. By default, the current time.
        """
        seconds = expires.total_seconds() if isinstance(expires, timedelta) else expires
        if isinstance(seconds, bool) or not isinstance(seconds, int | float) or not 1 <= seconds <= _WEEK:
            raise ConfigError(f"expires must be a number of seconds from 1 to {_WEEK:,}, which is 7 days")
        # The text after a `#` would be dropped as a fragment, so the URL would name another object.
        if "#" in str(url):
            raise ConfigError("the URL has a #; escape an object's key with urllib.parse.quote")
        base, request = self._request_to_sign(method, url, b"", headers)
        if request.origin.scheme not in ("http", "https"):
            raise ConfigError("a presigned URL must be whole; start it with https://")
        if not method.isalpha():
            raise ConfigError("the method must be HTTP's, like 'GET', and not the name of an operation")
        moment = _amz_date(int(checked_timestamp(timestamp)))
        scope = self._scope_of(moment[:8])
        fields = request.headers_where(self._is_signed)
        names = sorted(fields)
        parameters = {
            "X-Amz-Algorithm": "AWS4-HMAC-SHA256",
            "X-Amz-Credential": f"{self.key_id}/{scope.text}",
            "X-Amz-Date": moment,
            "X-Amz-Expires": str(int(seconds)),
            "X-Amz-SignedHeaders": ";".join(names),
        }
        if self._token:
            parameters["X-Amz-Security-Token"] = self._token
        earlier = {*parameters, "X-Amz-Security-Token", "X-Amz-Signature"}
        query = "&".join(
            f"{name}={value}" for name, _, value in query_pairs(request.query) if name not in earlier
        )
        target = with_parameters(f"{request.path}?{query}" if query else request.path, parameters, safe="")
        is_unsigned = self._unsigned_payload or self.service in _S3_SERVICES
        payload = _UNSIGNED_PAYLOAD if is_unsigned else request.body.digest("sha256").hex()
        canonical = self._canonical_request(
            request.changed(target), fields, names, request.header("x-amz-content-sha256") or payload
        )
        return f"{base}{target}&X-Amz-Signature={scope.sign(canonical, moment)[1]}"

    def key_ids_in(self, request: RequestView) -> Sequence[str]:
        return _authorization(request)[:1]

    def read(self, request: RequestView) -> Claim:
        key_id, named_scope, listed, offered = _authorization(request)
        if key_id != self.key_id:
            raise unknown_key()
        moment = required_header(request, "X-Amz-Date")
        if not re.fullmatch(r"[0-9]{8}T[0-9]{6}Z", moment):
            raise malformed("X-Amz-Date")
        if named_scope != self._scope_text(moment[:8]):
            raise InvalidSignature("the credential's scope has another date, region or service")
        if self._token:
            require_secret_header(request, "X-Amz-Security-Token", self._token)
        names = listed.split(";")
        fields = {name: request.header_values(name) for name in names} | {"host": [request.host]}
        were_sent = listed.islower() and all(fields.values())
        if not (were_sent and {"host", "x-amz-date"} <= set(names)) or len(set(names)) < len(names):
            raise InvalidSignature("SignedHeaders must name host, x-amz-date and only headers that were sent")
        canonical = self._canonical_request(request, fields, names, self._received_payload(request))
        message, expected = self._scope_of(moment[:8]).sign(canonical, moment)
        return Claim(
            offered=[offered.lower()], expected=[expected], parts=[message], timestamp=read_iso8601(moment)
        )

    def stand_in_refusal(self, refusal: Refusal) -> Reply:
        if refusal.rule:
            error = f"<Code>{refusal.message}</Code>"
        else:
            message = "The request signature we calculated does not match the signature you provided."
            error = f"<Code>SignatureDoesNotMatch</Code><Message>{message}</Message>"
        return text_reply(403, f"<Error>{error}</Error>", "application/xml")

    def _advice_on(self, answer: Answer, *, may_quote: bool = False) -> str | None:
        if answer.status < 300:
            return None
        if service := _EXPECTED_SERVICE.search(answer.wording):
            expected = service[1] if may_quote else "the one that its answer names"
            return f"the service {self.service} is wrong, and the server expects {expected}. Sign for that."
        # S3 also names a bucket's region in a header. The response to a HEAD has no body, so that header is
        # its only clue.
        region = _EXPECTED_REGION.search(answer.wording) or re.fullmatch(
            _NAME, answer.headers.get("x-amz-bucket-region", "")
        )
        if region and region[1] != self.region:
            expected = region[1] if may_quote else "the one that its answer names"
            return (
                f"the region {self.region} is wrong, and the server expects {expected}. Set AWS_REGION or"
                " the region option to that, and use that region's endpoint."
            )
        if answer.says("should be scoped to a valid region"):
            return (
                f"the region {self.region} is wrong. Set AWS_REGION or the region option to that of the URL."
            )
        return None

    def _is_signed(self, header: str) -> bool:
        return header not in self._unsigned

    def _sent_payload(self, request: RequestView, declared: str | None) -> str:
        if declared in _NO_HASH:
            return declared
        if declared and declared.startswith("STREAMING-"):
            raise ConfigError(
                "this X-Amz-Content-SHA256 asks for each chunk to be signed, which is not supported;"
                " leave the header out, or use STREAMING-UNSIGNED-PAYLOAD-TRAILER"
            )
        return _UNSIGNED_PAYLOAD if self._unsigned_payload else request.body.digest("sha256").hex()

    def _received_payload(self, request: RequestView) -> str:
        declared = request.header("x-amz-content-sha256")
        if declared in _NO_HASH and self._unsigned_payload:
            return declared
        payload = request.body.digest("sha256").hex()
        if declared not in (None, payload):
            raise InvalidSignature("X-Amz-Content-SHA256 is not the hash of the body")
        return payload

    def _canonical_request(
        self, request: RequestView, fields: Mapping[str, list[str]], names: list[str], payload: str
    ) -> bytes:
        target = _spellings_of(request.target, self._normalize_path, self._double_encode_path).signed
        headers = ""
        for name in names:
            headers += f"{name}:{','.join(fields[name])}\n"
        # AWS requires each run of spaces and tabs to be signed as one space. `str.split` would also collapse
        # a Unicode space such as U+202F, which the server leaves as it is, so the signatures would differ.
        headers = headers.replace("\t", " ")
        while "  " in headers:
            headers = headers.replace("  ", " ")
        return to_bytes(f"{request.method}\n{target}\n{headers}\n{';'.join(names)}\n{payload}")

    def _scope_text(self, day: str) -> str:
        return f"{day}/{self.region}/{self.service}/aws4_request"

    def _derive_scope(self, day: str) -> _Scope:
        key = self.mac(day.encode())
        for part in (self.region, self.service, "aws4_request"):
            key = hmac.digest(key, part.encode(), "sha256")
        return _Scope(self._scope_text(day), hmac.new(key, digestmod="sha256"))


@functools.lru_cache(maxsize=2)
def _amz_date(seconds: int) -> str:
    return time.strftime("%Y%m%dT%H%M%SZ", time.gmtime(seconds))


class _Spellings(NamedTuple):
    """A request's path and query as they are sent, and as AWS signs them, which may differ.

    Attributes:
        sent: The path and query to put on the request line.
        signed: The path line and the query line of the canonical request.
    """

    sent: str
    signed: str


# This is cached because each request needs it in both `rewrite` and `build`, and again if the request waits
# so long to be sent that it is signed afresh.
@functools.lru_cache(maxsize=16)
def _spellings_of(target: str, normalize_path: bool, double_encode_path: bool) -> _Spellings:
    path, mark, query = target.partition("?")
    pairs = query_pairs(query)
    signed_path = _normalized(path) if normalize_path else path
    if double_encode_path:
        signed_path = quote_from_bytes(to_bytes(signed_path))
    else:
        path = "/".join(map(strictly_encoded, path.split("/")))
    signed_query = "&".join(map("=".join, sorted((key, value) for key, _, value in pairs)))
    return _Spellings(path + mark + "&".join(map("".join, pairs)), f"{signed_path}\n{signed_query}")


def _authorization(request: RequestView) -> tuple[str, ...]:
    if match := _AUTHORIZATION.fullmatch(required_header(request, "Authorization")):
        return match.groups()
    raise malformed("Authorization")


def _flag_or(option: str, value: bool | None, default: bool) -> bool:
    return default if value is None else checked_flag(option, value)


def _normalized(path: str) -> str:
    if "/." not in path and "//" not in path:
        return path
    segments: list[str] = []
    for segment in path.split("/"):
        if segment == "..":
            del segments[-1:]
        elif segment not in ("", "."):
            segments.append(segment)
    return "/" + "/".join(segments) + ("/" if segments and path.endswith("/") else "")
