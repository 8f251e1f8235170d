"""Four exchanges on loopback, written from their rules. Nothing here comes from the product."""

import base64
import hashlib
import hmac
import json
import random
import time
from dataclasses import dataclass
from urllib.parse import parse_qs

from .checkers import KEY_ID, Forged, require
from .servers import Reply, Server

SECRET = base64.b64encode(b"a secret for the exchanges").decode()


def kraken(request):
    is_json = request.header("content-type").startswith("application/json")
    if request.target.startswith("/funding/v1/"):
        nonce = request.header("api-nonce")
    elif is_json:
        nonce = json.loads(request.body)["nonce"]
    else:
        require(request.header("content-type") == "application/x-www-form-urlencoded")
        [nonce] = parse_qs(request.body.decode())["nonce"]
    message = request.target.encode() + hashlib.sha256(nonce.encode() + request.body).digest()
    signature = base64.b64encode(hmac.digest(base64.b64decode(SECRET), message, "sha512")).decode()
    require((request.header("api-key"), request.header("api-sign")) == (KEY_ID, signature))
    return int(nonce)


def bitfinex(request):
    nonce = request.header("bfx-nonce")
    signature = hmac.digest(SECRET.encode(), f"/api{request.target}{nonce}".encode() + request.body, "sha384")
    require((request.header("bfx-apikey"), request.header("bfx-signature")) == (KEY_ID, signature.hex()))
    require(int(nonce) < 2**53)
    return int(nonce)


def gemini(request):
    payload = request.header("x-gemini-payload")
    signature = hmac.digest(SECRET.encode(), payload.encode(), "sha384").hex()
    require((request.header("x-gemini-apikey"), request.header("x-gemini-signature")) == (KEY_ID, signature))
    document = json.loads(base64.b64decode(payload))
    is_a_report = request.target.startswith("/v1/perpetuals/fundingpaymentreport/records.")
    require(document["request"] == (request.target if is_a_report else request.target.partition("?")[0]))
    return int(document["nonce"])


def crypto_com(request):
    def flat(value):
        if isinstance(value, dict):
            return "".join(name + flat(each) for name, each in sorted(value.items()))
        return (
            "".join(map(flat, value))
            if isinstance(value, list)
            else json.dumps(value, ensure_ascii=False).strip('"')
        )

    require(request.header("content-type") == "application/json")
    body = json.loads(request.body)
    message = f"{body['method']}{body['id']}{KEY_ID}{flat(body['params'])}{body['nonce']}"
    require(
        (body["api_key"], body["sig"])
        == (KEY_ID, hmac.digest(SECRET.encode(), message.encode(), "sha256").hex())
    )
    require(request.target.endswith(body["method"]))
    return int(body["nonce"])


@dataclass
class Rules:
    check: object  # raises `Forged`, or returns the nonce
    private: str  # a path that needs a signature
    public: str
    bad_nonce: tuple
    forged: tuple
    must_rise: bool = True


EXCHANGES = {
    "Kraken": Rules(
        kraken,
        "/0/private/Balance",
        "/0/public/Time",
        (200, b'{"error":["EAPI:Invalid nonce"]}'),
        (200, b'{"error":["EAPI:Invalid key"]}'),
    ),
    "Bitfinex": Rules(
        bitfinex,
        "/v2/auth/r/wallets",
        "/v2/ticker/tBTCUSD",
        (500, b'["error",10114,"nonce: small"]'),
        (500, b'["error",10100,"apikey: digest invalid"]'),
    ),
    "Gemini": Rules(
        gemini,
        "/v1/balances",
        "/v1/pubticker/btcusd",
        (400, b'{"result":"error","reason":"InvalidNonce","message":"Nonce has not increased"}'),
        (400, b'{"result":"error","reason":"InvalidSignature","message":"InvalidSignature"}'),
    ),
    "CryptoCom": Rules(
        crypto_com,
        "/exchange/v1/private/user-balance",
        "/exchange/v1/public/get-tickers",
        (400, b'{"code":40102,"message":"INVALID_NONCE"}'),
        (401, b'{"code":40101,"message":"UNAUTHORIZED"}'),
        must_rise=False,
    ),
}
RISING = [name for name, rules in EXCHANGES.items() if rules.must_rise]


class Exchange(Server):
    """Holds each request for up to `delay` seconds before it checks the nonce, as a network would."""

    def __init__(self, name, *, delay=0.0, **options):
        super().__init__(EXCHANGES[name], **options)
        self.name, self.delay, self.last_nonce, self.default = name, delay, -1, Reply(body=b"{}")
        self.private, self.public = self.url + self.rules.private, self.url + self.rules.public
        self._random = random.Random(1)

    def answer(self, request):
        self.closing.wait(self._random.uniform(0, self.delay))
        return super().answer(request)

    def _judge(self, request, now):
        if KEY_ID not in str(request.fields) + str(request.body):
            return "unsigned"
        try:
            request.nonce = self.rules.check(request)
        except (Forged, KeyError, ValueError):
            return "forged"
        if not self.rules.must_rise:
            return "accepted" if abs(request.nonce / 1000 - time.time() - self.skew) < 60 else "bad_nonce"
        if request.nonce <= self.last_nonce:
            return "bad_nonce"
        self.last_nonce = request.nonce
        return "accepted"
