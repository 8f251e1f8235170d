"""`hmac-auth request` names the cause of a refusal."""

import pytest
from sdks import REGISTRY

from hmac_auth_clients._cli.profiles import SCHEMES
from hmac_auth_clients.testing import LocalVendor

from support.servers import Reply
from support.tables import row, table
from support.vendors import class_of, scheme_of, with_a_wrong_secret

S3 = ["aws-sigv4", "-O", "service=s3"]
WRONG_REGION = (
    b"<Error><Code>AuthorizationHeaderMalformed</Code><Message>The authorization header is malformed;"
    b" the region 'eu-west-1' is wrong; expecting 'us-east-2'</Message><Region>us-east-2</Region></Error>"
)


@table(
    row("a wrong region", reply=Reply(400, WRONG_REGION), names=["eu-west-1", "us-east-2", "AWS_REGION"]),
    row(
        "a bucket that is elsewhere",
        reply=Reply(301, b"", {"x-amz-bucket-region": "us-east-2"}),
        names=["eu-west-1", "us-east-2"],
        status=0,
    ),
    row(
        "a region that the answer does not name",
        reply=Reply(403, b'{"message": "Credential should be scoped to a valid region."}'),
        names=["eu-west-1", "AWS_REGION"],
    ),
    row(
        "a wrong service",
        reply=Reply(403, b"""{"message": "Credential should be scoped to correct service: 'sqs'."}"""),
        names=["service s3", "expects sqs"],
    ),
    row(
        "a denial in the right region",
        reply=Reply(403, b"", {"x-amz-bucket-region": "eu-west-1"}),
        names=["AWS_SECRET_ACCESS_KEY, AWS_SESSION_TOKEN or AWS_ACCESS_KEY_ID"],
    ),
    row(
        "a wrong passphrase",
        scheme=["okx"],
        reply=Reply(401, b'{"code": "50105"}'),
        names=["OKX_SECRET, OKX_PASSPHRASE or OKX_API_KEY"],
    ),
    row(
        "a bare 403",
        scheme=["keyaux"],
        reply=Reply(403, b"Request Validation Failed."),
        names=["KEYAUX_HMAC_SECRET or KEYAUX_APP_SECRET is wrong", "inactive"],
    ),
    scheme=S3,
    status=1,
)
def test_the_advice_names_what_to_change(run, relay, scheme, reply, names, status):
    relay.replies.append(reply)
    exit_status, _, advice = run("request", *scheme, relay.url)
    assert (exit_status, [name for name in names if name not in advice]) == (status, [])


def test_the_command_gives_an_option_in_its_own_form(run, relay, monkeypatch):
    set_variables(monkeypatch, "Gemini")
    refusal = b'{"reason": "InvalidNonce", "message": "Nonce is not within 30 seconds of server time"}'
    relay.default = Reply(400, refusal)
    assert "Pass -O time_nonce=True" in run("request", "gemini", "POST", relay.url + "/v1/balances")[2]


def test_a_profile_with_no_key_says_how_to_export_one(run, monkeypatch):
    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    monkeypatch.setenv("AWS_PROFILE", "dev")
    status, _, error = run("sign", *S3, "https://a.test/")
    assert (status, "export-credentials" in error) == (2, True)


@pytest.mark.parametrize("space", ["\u202f", "\u3000"])
def test_a_header_on_the_command_line_keeps_a_unicode_space_at_its_end(run, relay, space):
    run("request", "bloonio", relay.url, "-H", f"X-Name: a{space} ")
    assert relay.seen[0].header("x-name").encode("latin-1").decode() == f"a{space}"


@table(
    row("Rapyd's JSON", name="rapyd", call=["/v1/pay", "--json", '{"a": 1}'], cause="spaces"),
    row("Binance's market data", name="binance", call=["/api/v3/klines"], cause="takes no signature"),
)
def test_a_refusal_that_the_secret_cannot_explain_does_not_blame_it(
    run, relay, monkeypatch, name, call, cause
):
    for variable in SCHEMES[name].variables.values():
        monkeypatch.setenv(variable, "any")
    relay.replies.append(Reply(403, b"no"))
    _, _, advice = run("request", name, relay.url + call[0], *call[1:])
    assert (cause in advice, "SECRET" in advice) == (True, False)


def test_signing_a_path_that_takes_no_signature_says_so(run, monkeypatch):
    for variable in SCHEMES["binance"].variables.values():
        monkeypatch.setenv(variable, "any")
    assert "takes no signature" in run("sign", "binance", "https://a.test/api/v3/klines")[2]


def set_variables(monkeypatch, name):
    for argument, variable in class_of(name).variables.items():
        monkeypatch.setenv(variable, REGISTRY[name].credentials[argument])


def test_line_pays_refusal_in_a_200_fails_the_command(run, monkeypatch):
    set_variables(monkeypatch, "LinePay")
    with LocalVendor(scheme_of("LinePay")) as right, LocalVendor(with_a_wrong_secret("LinePay")) as wrong:
        assert run("request", "line-pay", right.url)[0] == 0
        status, _, advice = run("request", "line-pay", wrong.url)
    assert (status, "LINE_PAY_CHANNEL_SECRET" in advice) == (1, True)


@pytest.mark.parametrize(("options", "is_advised"), [([], True), (["-O", "key_version=3"], False)])
def test_a_refused_kucoin_key_of_version_2_is_told_about_version_3(run, monkeypatch, options, is_advised):
    set_variables(monkeypatch, "KuCoin")
    with LocalVendor(with_a_wrong_secret("KuCoin")) as vendor:
        status, _, advice = run("request", "kucoin", vendor.url, *options)
    assert (status, "a new key is version 3" in advice) == (1, is_advised)
    assert "KUCOIN_API_SECRET" in advice
