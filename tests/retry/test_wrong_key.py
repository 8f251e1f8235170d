"""A wrong key counts only when it is the answer's own error."""

import json

import pytest

from hmac_auth_clients._retry.answers import Answer

from support.tables import row, table
from support.vendors import VECTORS, scheme_of

EXPIRED = "The security token included in the request is expired"
QUOTED = f"An error occurred (ExpiredToken) when calling the PutObject operation: {EXPIRED}"
MISMATCH = (
    "The request signature we calculated does not match the signature you provided. Check your AWS Secret"
    " Access Key and signing method.\n\nThe Canonical String for this request should have been\n'POST\n/pay'"
)


def blames_the_key(name, status, body, headers=None):
    text = body if isinstance(body, str) else json.dumps(body)
    return scheme_of(name).answer_rules.blames_the_key(Answer(status, headers or {}, text.encode()))


@table(
    row("API Gateway", body={"message": MISMATCH}),
    row("DynamoDB", status=400, body={"__type": "com.amazon.coral.service#ExpiredTokenException"}),
    row("AppSync", body={"errors": [{"errorType": "UnrecognizedClientException", "message": EXPIRED}]}),
    row("S3", body='<?xml version="1.0"?>\n<Error><Code>InvalidAccessKeyId</Code><HostId>a</HostId></Error>'),
    row("STS", body=f'<ErrorResponse xmlns="a"><Error><Type/><Message>{EXPIRED}</Message></Error>'),
    row("EC2", body=f"<Response><Errors><Error><Message>{MISMATCH}</Message></Error></Errors></Response>"),
    row("Alibaba Cloud", name="AlibabaCloud", status=404, body={"Code": "InvalidAccessKeyId.NotFound"}),
    row(
        "Azure Storage",
        name="AzureStorage",
        body="\ufeff<Error><Code>AuthenticationFailed</Code><Message>Server failed to authenticate."
        "</Message><AuthenticationErrorDetail>The MAC signature found in the HTTP request 'a+b=' is not the"
        " same as any computed signature.</AuthenticationErrorDetail></Error>",
    ),
    row(
        "Cosmos DB",
        name="AzureCosmos",
        body={"code": "Unauthorized", "message": "The input authorization token can't serve the request."},
    ),
    row("Bitstamp", name="Bitstamp", body={"status": "error", "reason": "Bad", "code": "API0005"}),
    row("Bloonio", name="Bloonio", body={"success": False, "message": "inactive tenant", "data": None}),
    row(
        "EdgeGrid",
        name="EdgeGrid",
        body={"title": "Not authorized", "detail": "The signature does not match"},
    ),
    row("Hawk", name="Hawk", body={"statusCode": 401, "error": "Unauthorized", "message": "Bad mac"}),
    row("Hawk's challenge", name="Hawk", body="", headers={"www-authenticate": 'Hawk error="Bad mac"'}),
    row("an HTML page", name="Hawk", body="<html><head><meta a=b></head><body><pre>Error: Bad mac<br> at x"),
    row(
        "Huawei Cloud",
        name="HuaweiCloud",
        body={
            "error_msg": "Incorrect IAM authentication information: verify signature fail, canonicalRequest"
        },
    ),
    row("KeyAux", name="KeyAux", body={"error": {"code": "invalid_signature"}}),
    row("Kong", name="Kong", body={"message": "HMAC signature does not match"}),
    row("a form", name="OAuth1", body="oauth_problem=token_rejected"),
    row("plain text", name="Pusher", body='Invalid signature: you should have sent HmacSHA256Hex("POST")'),
    row(
        "Rapyd",
        name="Rapyd",
        body={"status": {"message": "The API received a request, but the signature did not match."}},
    ),
    row("a root that names the error", body=f"<ExpiredTokenException><Message>{EXPIRED}</Message>"),
    row("a detail", name="Blokko", body={"message": "Unauthorized", "detail": "invalid signature"}),
    row("a list of one", name="Blokko", body={"request_id": "a1", "errors": ["invalid signature"]}),
    row("a JSON string", name="Blokko", body='"invalid signature"'),
    name="AwsSigV4",
    status=403,
    headers=None,
)
def test_a_vendors_own_refusal_blames_the_key(name, status, body, headers):
    assert blames_the_key(name, status, body, headers)


@table(
    row(name="Bybit", status=200, body={"retCode": 33004, "retMsg": "Your api key has expired."}),
    row(name="Bybit", status=200, body={"retCode": -2015}),
    row(name="Binance", status=400, body={"code": -2008, "msg": "Invalid Api-Key ID."}),
    row(name="Okx", status=200, body={"code": "50119", "msg": "API key doesn't exist"}),
    row(name="Okx", body={"code": "50119"}),
    row(name="Bitstamp", status=403, body={"status": "error", "code": "API0008"}),
    row(name="Gate", body={"label": "INVALID_CREDENTIALS"}),
    row(name="Duo", body={"code": 40102, "stat": "FAIL"}),
    row(name="AlibabaCloud", status=400, body={"Code": "InvalidSecurityToken.Expired"}),
    row(name="TencentCloud", status=200, body={"Response": {"Error": {"Code": "AuthFailure.TokenFailure"}}}),
    row(
        name="HuaweiCloud",
        body={"error_msg": "Incorrect IAM authentication information: Get secretKey failed"},
    ),
    row(name="AwsSigV4", body={"message": "AWS was not able to validate the provided access credentials"}),
    row(
        name="AwsSigV4", status=400, body={"Message": "The provided token is malformed or otherwise invalid."}
    ),
    row(name="AzureCosmos", body={"message": "The MAC signature found in the HTTP request is not the same"}),
    row(name="Coupang", body={"code": "ERROR", "message": "Specified key is not registered."}),
    row(name="EdgeGrid", body={"detail": "Inactive client token"}),
    row(name="Exoscale", status=403, body={"message": "Invalid key or request signature"}),
    row(name="Kong", body={"message": "HMAC signature cannot be verified"}),
    row(name="OAuth1", body={"errors": [{"code": 89, "message": "Invalid or expired token."}]}),
    row(name="OAuth1", body={"error": "invalid_client"}),
    row(name="Pusher", body="Unknown auth_key"),
    row(name="Sumsub", body={"errorCode": 4001}),
    row(name="Sumsub", body={"errorCode": 4002}),
    row(name="AlibabaCloud", status=400, body={"Code": "IncompleteSignature"}),
    row(name="LinePay", status=200, body={"returnCode": "1106"}),
    row(name="LinePay", status=400, body={"returnCode": "1104"}),
    row(name="Polymarket", body={"error": "Unauthorized/Invalid api key"}),
    row(
        name="AzureServiceBus",
        body="<Error><Detail>40103: Invalid authorization token signature</Detail></Error>",
    ),
    row(name="TikTokShop", body={"code": 105002}),
    row(name="TikTokShop", body={"code": 36009004, "message": "Invalid credentials. Invalid app_key"}),
    status=401,
)
def test_a_key_that_was_deleted_or_has_expired_is_a_wrong_key(name, status, body):
    assert blames_the_key(name, status, body)


@table(
    row(name="Bybit", status=200, body={"retCode": 10005, "retMsg": "Permission denied"}),
    row(name="KuCoin", status=403, body={"code": "400007"}),
    row(
        name="Kong",
        status=401,
        body={"message": "HMAC signature cannot be verified, a valid date is required"},
    ),
    row(name="TikTokShop", status=400, body={"code": 36009004, "message": "Invalid page_size"}),
)
def test_a_code_with_another_meaning_is_not(name, status, body):
    assert not blames_the_key(name, status, body)


ELSEWHERE = {
    "another field": lambda text: {"id": "a1", "receipt_error": text},
    "a lesser field": lambda text: {"message": "OK", "detail": text},
    "a field below a message": lambda text: {"message": "Card charged", "detail": {"code": text}},
    "a status that is no failure": lambda text: {
        "status": "succeeded",
        "response": {"Error": {"Code": text}},
    },
    "one item of a batch": lambda text: {"accepted": 4, "errors": [{"code": text}]},
    "the start of another code": lambda text: {"error": f"{text}_image"},
    "a result": lambda text: {"result": {"error": text}},
    "data": lambda text: {"message": "no", "data": {"message": text, "code": text}},
    "a list of one result": lambda text: [{"error": text}],
    "a list of texts": lambda text: ["ok", text],
    "one of several errors": lambda text: {"errors": [{"message": text}, {"message": "no"}]},
    "an error beside a result": lambda text: {"data": {"id": 7}, "errors": [{"message": text}]},
    "a quotation": lambda text: {"message": f"The mailer said: {text}"},
    "botocore's quotation": lambda text: {"message": f"An error occurred ({text}) when calling Send"},
    "a quotation in text": lambda text: f"The mailer said: {text}",
    "another element": lambda text: f"<Error><Code>Mailer</Code><Cause>{text}</Cause></Error>",
    "a result in XML": lambda text: f"<DeleteResult><Error><Code>{text}</Code></Error></DeleteResult>",
    "the end of a page": lambda text: f"<h1>Payment taken</h1><pre>{text}</pre>",
}


@pytest.mark.parametrize("place", ELSEWHERE)
def test_no_schemes_words_for_a_wrong_key_count_anywhere_else(place):
    for name in VECTORS:
        rules = [rule for rule in scheme_of(name).retry_on if rule.reason == "key"]
        phrases = [
            (rule.statuses[0], phrase) for rule in rules if not rule.code_at for phrase in rule.phrases
        ]
        for own_status, phrase in [(401, "invalid signature"), *phrases]:
            assert blames_the_key(name, own_status, {"message": phrase}), (name, phrase)
            for status in (400, 401, 403):
                assert not blames_the_key(name, status, ELSEWHERE[place](phrase)), (name, phrase)


@pytest.mark.parametrize(
    ("status", "body"),
    [(400, {"errorMessage": QUOTED}), (402, {"message": EXPIRED})],
    ids=["quoted", "a 402"],
)
def test_an_application_that_passes_on_an_error_of_its_own_aws_call_does_not_blame_our_key(status, body):
    assert not blames_the_key("AwsSigV4", status, body)


RESULTS = [
    {"data": {"id": "pay_1", "status": "succeeded"}},
    {"Data": {"Id": "pay_1", "Status": "Succeeded"}},
    {"a": {"b": [{"STATE": "PAID"}]}},
    {"result": {"status": "accepted"}},
    {"summary": {"Created": 4}},
    {"data": {"status": {"code": "succeeded"}}},
    {"job_status": "succeeded"},
]


def as_xml(document):
    if isinstance(document, dict):
        return "".join(f"<{name}>{as_xml(value)}</{name}>" for name, value in document.items())
    return "".join(map(as_xml, document)) if isinstance(document, list) else str(document)


def refusals_of(name):
    """The status and the JSON of each answer that the scheme takes for a wrong key."""
    yield 401, {"error": "invalid signature"}
    for rule in scheme_of(name).retry_on:
        if rule.reason == "key":
            document = {"message": rule.phrases[0]} if rule.phrases else {}
            if rule.code_at:
                path, value = rule.code_at
                if path.startswith("["):
                    continue  # the whole answer is a list, which has no room for a named result
                for key in reversed(path.split(".")):
                    value = {key.removesuffix("[0]"): [value] if key.endswith("[0]") else value}
                document |= value
            yield (rule.statuses or [400])[0], document


@pytest.mark.parametrize("name", VECTORS)
def test_an_answer_that_holds_a_result_never_blames_the_key(name):
    for status, refusal in refusals_of(name):
        assert blames_the_key(name, status, refusal), refusal
        for result in RESULTS:
            for body in (result | refusal, f"<Response>{as_xml(refusal | result)}</Response>"):
                assert not blames_the_key(name, status, body), body


@pytest.mark.parametrize(
    "body",
    [
        '<Response status="succeeded"><Error>ExpiredToken</Error></Response>',
        "<Response><Error>ExpiredToken</Error><a:Result a:State = 'PAID'/></Response>",
        "<s:Envelope><s:Body><Error>ExpiredToken</Error><Status>succeeded</Status></s:Body></s:Envelope>",
        "<Response><Error>ExpiredToken</Error><PAID/></Response>",
        '<Response><Error>ExpiredToken</Error><Status code="succeeded"/></Response>',
        "<Response><Error>ExpiredToken</Error><Html>a</Html><Status>succeeded</Status></Response>",
    ],
    ids=["an attribute", "a prefix", "SOAP", "a flag", "a status with a code", "beside a tag of HTML's"],
)
def test_a_result_counts_wherever_xml_puts_it(body):
    assert blames_the_key("AwsSigV4", 400, body.replace("succeeded", "failed").replace("PAID", "FAILED"))
    assert not blames_the_key("AwsSigV4", 400, body)


def test_the_details_in_s3s_refusal_are_not_taken_for_a_result():
    names = ["AWSAccessKeyId", "StringToSign", "SignatureProvided", "StringToSignBytes", "CanonicalRequest"]
    details = as_xml(dict.fromkeys([*names, "Token-0", "BucketName", "Key", "Resource", "RequestId"], "a1"))
    assert blames_the_key("AwsSigV4", 403, f"<Error><Message>{MISMATCH}</Message>{details}</Error>")


def test_a_result_may_be_in_the_part_of_a_long_answer_that_is_not_read():
    body = json.dumps({"error": "ExpiredToken", "log": "a" * 70_000, "status": "succeeded"})
    assert not blames_the_key("AwsSigV4", 400, body[:65536])


def test_a_trace_id_does_not_overrule_a_vendors_exact_code():
    assert blames_the_key("Binance", 400, {"code": -1022, "transactionId": "a1"})
