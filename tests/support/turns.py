"""A Kraken whose behaviour each call chooses, and what else the tests of turns share.

Only `set_lease` and `in_line` know the product.
"""

import base64
import hashlib
import hmac
import os
import time
from dataclasses import dataclass
from urllib.parse import parse_qsl

from hmac_auth_clients import vendors
from hmac_auth_clients._signer import ledger_lease, shared_turns, turn_queue, turns

from .servers import Server

PATH = "/0/private/AddOrder"
now = time.monotonic


def set_lease(monkeypatch, seconds):
    for module in (turns, turn_queue, shared_turns):
        monkeypatch.setattr(module, "LEASE", seconds)
    monkeypatch.setattr(ledger_lease, "_NEXT_IN_LINE_LEASE", min(seconds, 0.25))


def in_line():
    """How many calls have the turn or are waiting for it, with any key."""
    return sum(bool(queue.holder) + len(queue.waiting) for queue in list(turn_queue._queues.values()))


def wait_until(condition):
    give_up_at = now() + 20
    while not condition():
        assert now() < give_up_at, "the condition never came true"
        time.sleep(0.002)


def new_key(**options):
    """A key that no other test has. The server takes a key's secret to be the key itself."""
    key = os.urandom(8).hex()
    return vendors.Kraken(key, base64.b64encode(key.encode()).decode(), **{"turn_timeout": 20} | options)


@dataclass
class Arrival:
    name: str
    key: str
    nonce: int
    at: float
    verdict: str = "unanswered"


class ScriptedKraken(Server):
    """A call's form has its name as `n`. Its `do` may be `refuse`, `redirect`, `revoke`, `drop` or `hang`.

    Only the first arrival of a call is treated so. `slow` gives the seconds that pass before the nonce is
    checked, and `meanwhile[name]` is a function to run at that point.
    """

    def __init__(self, **options):
        super().__init__(None, **options)
        self.private = self.url + PATH
        self.arrivals, self.last_nonces, self.revoked, self.meanwhile = [], {}, set(), {}

    @property
    def ran(self):
        return [each.name for each in self.judged if each.verdict == "ran"]

    @property
    def refused(self):
        return [each.name for each in self.judged if each.verdict == "nonce"]

    @property
    def judged(self):
        return self.seen

    def check_nonce(self, arrival):
        with self._lock:
            if arrival.key in self.revoked:
                arrival.verdict = "key"
            elif arrival.nonce <= self.last_nonces.get(arrival.key, 0):
                arrival.verdict = "nonce"
            else:
                arrival.verdict, self.last_nonces[arrival.key] = "ran", arrival.nonce
            self.judged.append(arrival)

    def answer(self, request):
        form, key = dict(parse_qsl(request.body.decode())), request.header("api-key")
        message = request.target.encode() + hashlib.sha256(form["nonce"].encode() + request.body).digest()
        assert base64.b64decode(request.header("api-sign")) == hmac.digest(key.encode(), message, "sha512")
        arrival = Arrival(form.get("n", ""), key, int(form["nonce"]), now())
        is_first = all(each.name != arrival.name for each in self.arrivals)
        self.arrivals.append(arrival)
        action = form.get("do") if is_first else None
        self.meanwhile.pop(arrival.name, lambda: None)()
        self.closing.wait(60 if action == "hang" else float(form.get("slow", 0)))
        if action in ("hang", "drop"):
            raise ConnectionAbortedError
        if action == "redirect":
            arrival.verdict = "redirected"
            return 307, {"Location": PATH}, b""
        if action == "revoke":
            self.revoked.add(key)
        if action == "refuse":
            arrival.verdict, error = "scripted", b'"EAPI:Invalid nonce"'
        else:
            self.check_nonce(arrival)
            error = b"" if arrival.verdict == "ran" else b'"EAPI:Invalid %s"' % arrival.verdict.encode()
        return 200, {"Content-Type": "application/json"}, b'{"error":[%s]}' % error
