"""The manual's templates for Paddle's and HubSpot's webhooks, against those senders' SDKs."""

import os
import re
import time
from pathlib import Path
from types import SimpleNamespace

import pytest

from hmac_auth_clients import Verifier

pytestmark = pytest.mark.skipif(not os.environ.get("WITH_SDKS"), reason="`make test-sdks` runs these")

URL, BODY = "https://shop.example/hook?a=1", '{"name": "é"}'.encode()


@pytest.fixture
def documented():
    page = (Path(__file__).parents[2] / "docs/your-own-vendor.md").read_text()
    variables = {}
    exec(re.search(r"## Receive a sender's webhooks.*?```python\n(.*?)```", page, re.DOTALL)[1], variables)
    return SimpleNamespace(**variables)


def test_paddles_sdk_accepts_what_the_template_signs_and_the_template_what_the_sdk_computes(documented):
    from paddle_billing.Notifications import PaddleSignature, Secret, Verifier as PaddleVerifier

    request = SimpleNamespace(headers=documented.paddle.sign("POST", URL, BODY).headers, body=BODY)
    assert PaddleVerifier().verify(request, Secret("new secret"))
    now = int(time.time())
    mac = PaddleSignature.calculate_hmac("old secret", b"%d:%s" % (now, BODY)).hexdigest()
    headers = {"Paddle-Signature": f"ts={now};h1={'0' * 64};h1={mac}"}
    assert Verifier(documented.paddle).verify("POST", URL, headers, BODY)


def test_the_template_accepts_what_hubspots_sdk_signs(documented):
    from hubspot.utils.signature import Signature

    now = str(int(time.time() * 1000))
    signature = Signature.get_signature("the client secret", BODY.decode(), "v3", URL, "POST", now)
    headers = {"X-HubSpot-Request-Timestamp": now, "X-HubSpot-Signature-v3": signature}
    assert Verifier(documented.hubspot).verify("POST", URL, headers, BODY)
