"""Signers of our own, for vendors with no SDK that we can install. They are no SDKs.

Each follows the vendor's published formula and shares no code with the package. So it can catch a slip in
the package, but not a misreading of the vendor's page.
"""

import hmac
from base64 import b64encode
from hashlib import sha256
from urllib.parse import quote, urlencode


def mac(keys, message, digest="sha256"):
    return hmac.digest(keys["secret"].encode(), message.encode(), digest)


def bloonio(keys, request):
    message = f"{request.milliseconds}.{sha256(request.body.encode()).hexdigest()}"
    return request.sent(
        {
            "X-Bloonio-Tenant-Id": keys["key_id"],
            "X-Bloonio-Timestamp": request.milliseconds,
            "X-Bloonio-Signature": mac(keys, message).hex(),
        }
    )


def blokko(keys, request):
    query = urlencode(sorted(request.params, key=lambda pair: pair[0]), quote_via=quote)
    lines = [request.method, request.path, query, request.body, request.seconds, request.nonce]
    signature = mac(keys, "\n".join(lines)).hex()
    stamp = f"Timestamp={request.seconds}, Nonce={request.nonce}"
    return request.sent(
        {"blokko-signature": f"Api-Key={keys['key_id']}, {stamp}, Signature={signature}"},
        url=request.origin + request.path + (query and f"?{query}"),
    )


def bluefin(keys, request):
    body_hash = sha256(request.body.encode()).hexdigest()
    message = f"{request.method} {request.target}\n{request.nonce}\n{request.seconds}\n\n{body_hash}"
    stamp = f'nonce="{request.nonce}", timestamp={request.seconds}'
    return request.sent(
        {"Authorization": f'Hmac username="{keys["key_id"]}", {stamp}, response="{mac(keys, message).hex()}"'}
    )


def keyaux(keys, request):
    message = ".".join([request.seconds, request.method, request.path, request.body])
    return request.sent({"X-Signature": mac(keys, message).hex(), "X-Signature-Timestamp": request.seconds})


def fiserv(keys, request):
    message = keys["key_id"] + request.nonce + request.milliseconds + request.body
    return request.sent(
        {
            "Api-Key": keys["key_id"],
            "Client-Request-Id": request.nonce,
            "Timestamp": request.milliseconds,
            "Auth-Token-Type": "HMAC",
            "Authorization": b64encode(mac(keys, message)),
        }
    )


def kong(keys, request):
    digest = "SHA-256=" + b64encode(sha256(request.body.encode()).digest()).decode()
    message = f"date: {request.http_date}\n{request.method} {request.target} HTTP/1.1\ndigest: {digest}"
    authorization = (
        f'hmac username="{keys["key_id"]}", algorithm="hmac-sha256", headers="date request-line digest",'
        f' signature="{b64encode(mac(keys, message)).decode()}"'
    )
    return request.sent({"Date": request.http_date, "Digest": digest, "Authorization": authorization})


def rapyd_webhook(keys, request):
    message = request.url + request.nonce + request.seconds + keys["key_id"] + keys["secret"] + request.body
    signature = b64encode(mac(keys, message).hex().encode())
    return request.sent({"salt": request.nonce, "timestamp": request.seconds, "signature": signature})


def paytrail_callback(keys, request):
    account = ("checkout-account", keys["key_id"])
    fields = sorted(pair for pair in [*request.params, account] if pair[0].startswith("checkout-"))
    signature = mac(keys, "\n".join([*map(":".join, fields), request.body])).hex()
    added = urlencode([account, ("signature", signature)])
    return request.sent({}, url=f"{request.url}{'&' if request.query else '?'}{added}")


def sumsub(keys, request):
    message = request.seconds + request.method + request.target + request.body
    return request.sent(
        {
            "X-App-Token": keys["key_id"],
            "X-App-Access-Ts": request.seconds,
            "X-App-Access-Sig": mac(keys, message).hex(),
        }
    )


def modulr(keys, request):
    signature = b64encode(mac(keys, f"date: {request.http_date}\nx-mod-nonce: {request.nonce}", "sha1"))
    authorization = (
        f'Signature keyId="{keys["key_id"]}",algorithm="hmac-sha1",headers="date x-mod-nonce",'
        f'signature="{quote(signature, safe="")}"'
    )
    return request.sent(
        {"Date": request.http_date, "x-mod-nonce": request.nonce, "Authorization": authorization}
    )
