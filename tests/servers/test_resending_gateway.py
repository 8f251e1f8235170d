"""A payout whose answer is lost behind nginx, which then resends it or answers 502."""

import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import pytest
import requests
from urllib3.util import Retry

from hmac_auth_clients import Blokko, RequestsAuth, SigningAdapter

from .processes import HOST, free_ports
from support import checkers

UPSTREAM = """
upstream vendor {{
    server {vendor} max_fails=0;
    server {vendor} max_fails=0;
}}
server {{
    listen {address};
    location /resending {{
        proxy_pass http://vendor;
        proxy_next_upstream error timeout non_idempotent;
    }}
    location /plain {{ proxy_pass http://vendor; }}
}}
"""


class Payouts(BaseHTTPRequestHandler):
    """Pays once for each nonce, as Blokko does, and hangs up after the first payout without an answer."""

    def do_POST(self):
        body = self.rfile.read(int(self.headers["Content-Length"]))
        request = SimpleNamespace(method="POST", target=self.path, body=body, header=self.headers.get)
        _, nonce = checkers.blokko(request)
        if nonce in self.server.paid:
            self.answer(401, b"Nonce was used")
            return
        self.server.paid.append(nonce)
        if len(self.server.paid) > 1:
            self.answer(200, b"paid")

    def answer(self, status, body):
        self.send_response(status)
        self.end_headers()
        self.wfile.write(body)


@pytest.fixture(scope="module")
def gateway(servers):
    vendor = servers.enter_context(ThreadingHTTPServer((HOST, 0), Payouts))
    threading.Thread(target=vendor.serve_forever, args=(0.01,), daemon=True).start()
    servers.callback(vendor.shutdown)
    [port] = free_ports(1)
    servers.start_nginx(UPSTREAM.format(vendor=f"{HOST}:{vendor.server_port}", address=f"{HOST}:{port}"))
    servers.wait_for(port)
    return vendor, f"http://{HOST}:{port}"


@pytest.mark.parametrize("path", ["/resending", "/plain"])
@pytest.mark.parametrize(("retry", "payouts", "status"), [("safe", 1, 401), (True, 2, 200)])
def test_only_safe_mode_pays_once_whether_nginx_or_urllib3_resends(gateway, path, retry, payouts, status):
    vendor, url = gateway
    vendor.paid = []
    with requests.Session() as session:
        session.trust_env = False
        session.auth = RequestsAuth(Blokko(checkers.KEY_ID, checkers.SECRET), retry=retry)
        session.mount(url, SigningAdapter(max_retries=Retry(3, status_forcelist=[502], allowed_methods=None)))
        response = session.post(url + path, json={"amount": 5}, timeout=30)
    assert (len(vendor.paid), response.status_code) == (payouts, status)
