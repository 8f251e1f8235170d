"""Adapters for cloud providers."""

import json
from datetime import timedelta
from types import SimpleNamespace
from unittest.mock import MagicMock, patch
from urllib.parse import unquote


def aws_sigv4(keys, request):
    from botocore.auth import SigV4Auth
    from botocore.awsrequest import AWSRequest
    from botocore.credentials import Credentials

    call = AWSRequest(request.method, request.url, request.headers, request.body.encode())
    credentials = Credentials(keys["key_id"], keys["secret"], keys.get("session_token"))
    SigV4Auth(credentials, keys["service"], keys["region"]).add_auth(call)
    return request.sent(call.headers, *(name for name in call.headers if name not in request.headers))


def azure_call(request, added=None):
    from azure.core.pipeline import PipelineContext, PipelineRequest
    from azure.core.pipeline.transport import HttpRequest

    call = HttpRequest(request.method, request.url, request.headers | (added or {}), data=request.body)
    return PipelineRequest(call, PipelineContext(None))


def azure_app_configuration(keys, request):
    from azure.appconfiguration import _azure_appconfiguration_requests as sdk
    from azure.core.credentials import AzureKeyCredential

    call, secret = azure_call(request), AzureKeyCredential(keys["secret"])
    with patch.object(sdk, "get_current_utc_time", lambda: request.http_date):
        sdk.AppConfigRequestsCredentialsPolicy(secret, request.origin, keys["key_id"])._signed_request(call)
    return request.sent(call.http_request.headers, "x-ms-date", "x-ms-content-sha256", "Authorization")


def azure_communication(keys, request):
    from azure.communication.identity._shared.policy import HMACCredentialsPolicy

    call = azure_call(request)
    HMACCredentialsPolicy(request.origin, keys["secret"]).on_request(call)
    return request.sent(call.http_request.headers, "x-ms-date", "x-ms-content-sha256", "Authorization")


def azure_storage(keys, request):
    from azure.storage.blob._shared.authentication import SharedKeyCredentialPolicy

    # Earlier steps of the SDK's pipeline set these two.
    added = {"x-ms-date": request.http_date, "Content-Length": str(len(request.body.encode()))}
    call = azure_call(request, added)
    SharedKeyCredentialPolicy(keys["key_id"], keys["secret"]).on_request(call)
    return request.sent(call.http_request.headers, "x-ms-date", "Authorization")


def azure_tables(keys, request):
    from azure.core.credentials import AzureNamedKeyCredential
    from azure.data.tables._authentication import SharedKeyCredentialPolicy

    call = azure_call(request, {"x-ms-date": request.http_date})  # an earlier step of the pipeline sets it
    SharedKeyCredentialPolicy(AzureNamedKeyCredential(keys["key_id"], keys["secret"])).on_request(call)
    return request.sent(call.http_request.headers, "x-ms-date", "Authorization")


def tencent_cloud(keys, request):
    from tencentcloud.common.common_client import CommonClient
    from tencentcloud.common.credential import Credential
    from tencentcloud.common.http.request import RequestInternal
    from tencentcloud.common.profile.client_profile import ClientProfile
    from tencentcloud.common.profile.http_profile import HttpProfile

    profile = ClientProfile(httpProfile=HttpProfile(endpoint=request.host))
    credential = Credential(keys["key_id"], keys["secret"])
    client = CommonClient(keys["service"], "2020-01-01", credential, "", profile)
    call = RequestInternal(request.host, request.method, request.path)
    params = json.loads(request.body) if request.body else dict(request.params)
    client._build_req_with_tc3_signature("Any", params, call)
    query, body = (call.data, "") if request.method == "GET" else ("", call.data)
    url = request.origin + request.path + (query and f"?{query}")
    return request.sent(call.header, "X-TC-Timestamp", "Authorization", url=url, body=body)


def alibaba_cloud(keys, request):
    from alibabacloud_tea_openapi.utils import Utils

    algorithm = "ACS3-HMAC-SHA256"
    body_hash = Utils.hash(request.body.encode(), algorithm).hex()
    added = {
        "x-acs-date": Utils.get_timestamp(),
        "x-acs-signature-nonce": request.nonce,
        "x-acs-content-sha256": body_hash,
    }
    call = SimpleNamespace(
        method=request.method,
        pathname=request.path,
        query=dict(request.params),
        headers={"host": request.host} | request.headers | added,
    )
    authorization = Utils.get_authorization(call, algorithm, body_hash, keys["key_id"], keys["secret"])
    return request.sent(added | {"Authorization": authorization})


def azure_cosmos(keys, request):
    from azure.cosmos import _base

    # The SDK goes from a link and a type to a path, so we go the other way. A list's path ends in its type.
    segments = unquote(request.path).strip("/").split("/")
    link, kind = (segments[:-1], segments[-1]) if len(segments) % 2 else (segments, segments[-2])
    resource = _base.GetResourceIdOrFullNameFromLink("/".join(link)) if link else ""
    connection = MagicMock(master_key=keys["secret"])
    headers = _base.GetHeaders(
        connection, {}, request.method.lower(), request.path, resource, kind, "Read", {}
    )
    return request.sent({"x-ms-date": headers["x-ms-date"], "Authorization": headers["authorization"]})


def exoscale(keys, request):
    from exoscale_auth import ExoscaleV2Auth

    return request.sent(request.through(ExoscaleV2Auth(keys["key_id"], keys["secret"])), "Authorization")


def huawei_cloud(keys, request):
    from huaweicloudsdkcore.sdk_request import SdkRequest
    from huaweicloudsdkcore.signer.signer import Signer

    call = SdkRequest(
        request.method,
        host=request.host,
        resource_path=request.path,
        query_params=request.params,
        header_params=dict(request.headers),
        body=request.body,
    )
    Signer(SimpleNamespace(ak=keys["key_id"], sk=keys["secret"])).sign(call)
    added = [name for name in call.header_params if name not in {"Host", *request.headers}]
    return request.sent(call.header_params, *added, url=request.origin + call.uri)


def naver_cloud(keys, request):
    from ncloud_cdn import ApiClient, Configuration

    client = SimpleNamespace(configuration=Configuration())
    client.configuration.access_key, client.configuration.secret_key = keys["key_id"], keys["secret"]
    client.configuration.host = request.origin + "/"
    signature = ApiClient.make_signature(
        client, request.method, request.path[1:], request.params, request.milliseconds
    )
    return request.sent(
        {
            "x-ncp-apigw-timestamp": request.milliseconds,
            "x-ncp-iam-access-key": keys["key_id"],
            "x-ncp-apigw-signature-v2": signature,
        }
    )


def azure_service_bus(keys, request):
    from azure.servicebus._base_handler import _generate_sas_token

    entity = request.origin + request.path.removesuffix("/messages")
    token = _generate_sas_token(entity, keys["key_id"], keys["secret"], timedelta(minutes=5)).token
    return request.sent({"Authorization": token})
