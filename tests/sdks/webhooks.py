"""Adapters for the requests that vendors send to us."""

from base64 import b64encode

from .messages import decoded
from .references import mac


def github(keys, request):
    from gidgethub.sansio import validate_event

    signature = "sha256=" + mac(keys, request.body).hex()
    validate_event(request.body.encode(), signature=signature, secret=keys["secret"])
    return request.sent({"X-Hub-Signature-256": signature})


def slack(keys, request):
    from slack_sdk.signature import SignatureVerifier

    verifier = SignatureVerifier(keys["secret"])
    signature = verifier.generate_signature(timestamp=request.seconds, body=request.body)
    return request.sent({"X-Slack-Request-Timestamp": request.seconds, "X-Slack-Signature": signature})


def stripe(keys, request):
    from stripe import WebhookSignature

    header = WebhookSignature.generate_signature_header(request.body, keys["secret"])
    return request.sent({"Stripe-Signature": header})


def shopify(keys, request):
    from shopify_app.verify.webhook import verify_webhook_req

    added = {"X-Shopify-Hmac-Sha256": b64encode(mac(keys, request.body)).decode()}
    call = {
        "method": request.method,
        "url": request.url,
        "headers": request.headers | added,
        "body": request.body,
    }
    result = verify_webhook_req(call, {"client_secret": keys["secret"]})
    assert result.ok, result.log.detail
    return request.sent(added)


def pusher(keys, request):
    from pusher.signature import sign

    signature = sign(keys["secret"], request.body)
    return request.sent({"X-Pusher-Key": keys["key_id"], "X-Pusher-Signature": signature})


def twilio(keys, request):
    from multidict import MultiDict
    from twilio.request_validator import RequestValidator

    validator, url = RequestValidator(keys["secret"]), request.url
    is_hashed = request.body and not request.is_form
    if is_hashed and "bodySHA256" not in dict(request.params):
        url += f"{'&' if request.query else '?'}bodySHA256={validator.compute_hash(request.body)}"
    fields = MultiDict([] if is_hashed else decoded(request.body))
    signature = validator.compute_signature(url, fields)
    assert validator.validate(url, request.body if is_hashed else fields, signature)
    return request.sent({"X-Twilio-Signature": signature}, url=url)
