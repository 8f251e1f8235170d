"""A user's first calls to each vendor, made through the whole client of its SDK.

Each function takes the server's URL, the credentials, and a text to put in paths and queries. It returns
pairs: a function that makes one call through the SDK, and the method, path and httpx options with which our
user would make the same call.
"""

import os
from unittest.mock import patch

JSON = {"Content-Type": "application/json"}


def call(method, path, **options):
    return method, path, options


def host_of(url):
    return url.partition("://")[2]


def ccxt_client(name, url, keys):
    import ccxt

    options = {"apiKey": keys["key_id"], "secret": keys["secret"], "password": keys.get("passphrase")}
    client = getattr(ccxt, name)(options | {"enableRateLimit": False})
    client.urls["api"] = dict.fromkeys(client.urls["api"], url)
    return client


# Exchanges.


def binance(url, keys, text):
    import requests
    from binance_common.configuration import ConfigurationRestAPI
    from binance_common.utils import send_request

    def send(method, path, parameters):
        configuration = ConfigurationRestAPI(keys["key_id"], keys["secret"], url, retries=0)
        with requests.Session() as session:
            send_request(session, configuration, method, path, parameters, is_signed=True)

    return [
        (
            lambda: send("GET", "/api/v3/order", {"id": text}),
            call("GET", "/api/v3/order", params={"id": text}),
        ),
        (lambda: send("POST", "/sapi/v1/asset/dust-btc", {}), call("POST", "/sapi/v1/asset/dust-btc")),
    ]


def bitstamp(url, keys, text):
    client = ccxt_client("bitstamp", url + "/api", keys)
    return [
        (client.privatePostAccountBalances, call("POST", "/api/v2/account_balances/")),
        (
            lambda: client.privatePostOrderStatus({"id": text}),
            call("POST", "/api/v2/order_status/", data={"id": text}),
        ),
    ]


def bybit(url, keys, text):
    from pybit.unified_trading import HTTP

    client = HTTP(api_key=keys["key_id"], api_secret=keys["secret"], max_retries=1)
    client.endpoint = url
    return [
        (
            lambda: client.get_open_orders(orderLinkId=text),
            call("GET", "/v5/order/realtime", params={"orderLinkId": text}),
        ),
        (client.cancel_all_orders, call("POST", "/v5/order/cancel-all", json={})),
    ]


def coinbase_exchange(url, keys, text):
    client = ccxt_client("coinbaseexchange", url, keys)
    return [
        (lambda: client.privateGetOrders({"status": text}), call("GET", "/orders", params={"status": text})),
        (lambda: client.privateGetOrdersId({"id": text}), call("GET", f"/orders/{text}")),
        (client.privatePostOrders, call("POST", "/orders")),
    ]


def gate(url, keys, text):
    from gate_api import ApiClient, Configuration, SpotApi

    spot = SpotApi(ApiClient(Configuration(host=url + "/api/v4", key=keys["key_id"], secret=keys["secret"])))
    return [
        (
            lambda: spot.get_order(text, text),
            call("GET", f"/api/v4/spot/orders/{text}", params={"currency_pair": text}),
        ),
        (lambda: spot.cancel_batch_orders([]), call("POST", "/api/v4/spot/cancel_batch_orders", json=[])),
    ]


def kucoin(url, keys, text):
    from kucoin_universal_sdk.api.client import DefaultClient
    from kucoin_universal_sdk.generate.spot.order import GetOrderByClientOidReq
    from kucoin_universal_sdk.model import ClientOptionBuilder, TransportOptionBuilder

    options = ClientOptionBuilder().set_key(keys["key_id"]).set_secret(keys["secret"])
    options.set_passphrase(keys["passphrase"]).set_transport_option(TransportOptionBuilder().build())
    spot = DefaultClient(options.set_spot_endpoint(url).build()).rest_service().get_spot_service()
    order = GetOrderByClientOidReq(symbol=text, client_oid=text)
    return [
        (
            lambda: spot.get_order_api().get_order_by_client_oid(order),
            call("GET", f"/api/v1/hf/orders/client-order/{text}", params={"symbol": text}),
        ),
        (spot.get_market_api().get_private_token, call("POST", "/api/v1/bullet-private")),
    ]


def okx(url, keys, text):
    from okx.Account import AccountAPI

    client = AccountAPI(keys["key_id"], keys["secret"], keys["passphrase"], flag="0", domain=url)
    return [
        (
            lambda: client.get_account_balance(text),
            call("GET", "/api/v5/account/balance", params={"ccy": text}),
        ),
        (client.activate_option, call("POST", "/api/v5/account/activate-option", json={})),
    ]


def polymarket(url, keys, text):
    from py_clob_client_v2.client import ClobClient
    from py_clob_client_v2.clob_types import ApiCreds, OpenOrderParams, OrderPayload

    client = ClobClient(
        url, 137, "0x" + "11" * 32, ApiCreds(keys["key_id"], keys["secret"], keys["passphrase"])
    )
    client.signer.address = lambda: keys["address"]
    return [
        (
            lambda: client.get_open_orders(OpenOrderParams(market=text), only_first_page=True),
            call("GET", "/data/orders", params={"market": text, "next_cursor": "MA=="}),
        ),
        (lambda: client.get_order(text), call("GET", f"/data/order/{text}")),
        (lambda: client.cancel_order(OrderPayload(text)), call("DELETE", "/order", json={"orderID": text})),
        (client.cancel_all, call("DELETE", "/cancel-all")),
    ]


# Clouds.


def alibaba_cloud(url, keys, text):
    from alibabacloud_tea_openapi import client, utils_models as models
    from darabonba.runtime import RuntimeOptions
    from darabonba.url import Url

    config = models.Config(
        access_key_id=keys["key_id"], access_key_secret=keys["secret"], endpoint=host_of(url), protocol="http"
    )

    def send(method, path, query):
        parameters = models.Params("Any", "2023-03-30", "http", path, method, "AK", "json", "json", "ROA")
        client.Client(config).call_api(parameters, models.OpenApiRequest(query=query), RuntimeOptions())

    operation = {"x-acs-action": "Any", "x-acs-version": "2023-03-30"}
    return [
        (
            # A product's generated client escapes each value that it puts in the path in this way.
            lambda: send("GET", f"/functions/{Url.percent_encode(text)}", {"qualifier": text}),
            call("GET", f"/functions/{text}", params={"qualifier": text}, headers=operation),
        ),
        (lambda: send("POST", "/", {}), call("POST", "/", headers=operation)),
    ]


def aws_sigv4(url, keys, text):
    import botocore.config
    import botocore.session

    config = botocore.config.Config(retries={"total_max_attempts": 1}, s3={"addressing_style": "path"})
    session = botocore.session.Session()
    session.set_credentials(keys["key_id"], keys["secret"], keys.get("session_token"))
    s3 = session.create_client("s3", keys["region"], endpoint_url=url, config=config)
    return [
        (
            lambda: s3.delete_object(Bucket="b", Key=text, VersionId=text),
            call("DELETE", f"/b/{text}", params={"versionId": text}),
        ),
        (lambda: s3.create_multipart_upload(Bucket="b", Key="k"), call("POST", "/b/k?uploads")),
    ]


def azure_app_configuration(url, keys, text):
    from azure.appconfiguration import AzureAppConfigurationClient

    connection = f"Endpoint={url.replace('http', 'https')};Id={keys['key_id']};Secret={keys['secret']}"
    with patch("azure.appconfiguration._azure_appconfiguration_client.parse_connection_string") as parse:
        parse.return_value = url, keys["key_id"], keys["secret"]  # it would insist on https
        client = AzureAppConfigurationClient.from_connection_string(
            connection, api_version="2023-11-01", retry_total=0
        )
    query = {"api-version": "2023-11-01", "label": text}
    return [(lambda: client.get_configuration_setting(text, text), call("GET", f"/kv/{text}", params=query))]


def azure_communication(url, keys, text):
    from azure.communication.identity import CommunicationIdentityClient, CommunicationUserIdentifier
    from azure.core.credentials import AzureKeyCredential

    client = CommunicationIdentityClient(url, AzureKeyCredential(keys["secret"]), api_version="2023-10-01")
    user, query = CommunicationUserIdentifier(text), {"api-version": "2023-10-01"}
    path = f"/identities/{text}/:revokeAccessTokens"
    return [(lambda: client.revoke_tokens(user), call("POST", path, params=query))]


def azure_cosmos(url, keys, text):
    from azure.cosmos import CosmosClient, documents
    from azure.cosmos._global_endpoint_manager import _GlobalEndpointManager as Regions

    # The client would first ask for the account's regions, and then call each of them from a thread.
    with (
        patch.object(Regions, "_GetDatabaseAccount", return_value=documents.DatabaseAccount()),
        patch.object(Regions, "_start_background_refresh"),
    ):
        client = CosmosClient(url, keys["secret"], enable_endpoint_discovery=False, retry_total=0)
    return [
        (
            client.get_database_client(text).read,
            call("GET", f"/dbs/{text}/", headers={"x-ms-version": "2020-07-15"}),
        )
    ]


def azure_service_bus(url, keys, text):
    from azure.servicebus.management import ServiceBusAdministrationClient

    connection = (
        f"Endpoint=sb://{host_of(url)};SharedAccessKeyName={keys['key_id']};SharedAccessKey={keys['secret']}"
    )
    client = ServiceBusAdministrationClient.from_connection_string(
        connection, api_version="2021-05", retry_total=0
    )
    client._impl._client._base_url = url  # it would insist on https
    return [
        (
            lambda: client.delete_queue("sales/eu-1"),
            call("DELETE", "/sales/eu-1", params={"api-version": "2021-05"}),
        )
    ]


def azure_storage(url, keys, text):
    from azure.storage.blob import BlobClient

    credential = {"account_name": keys["key_id"], "account_key": keys["secret"]}
    blob = BlobClient(f"{url}/account", "box", text, credential=credential, retry_total=0)
    return [
        (
            lambda: blob.delete_blob(version_id=text),
            call("DELETE", f"/account/box/{text}", params={"versionid": text}),
        ),
        (blob.create_snapshot, call("PUT", f"/account/box/{text}?comp=snapshot")),
    ]


def azure_tables(url, keys, text):
    from azure.core.credentials import AzureNamedKeyCredential
    from azure.data.tables import TableClient

    credential = AzureNamedKeyCredential(keys["key_id"], keys["secret"])
    table = TableClient(f"{url}/account", "people", credential=credential, retry_total=0)
    return [
        (
            lambda: table.get_entity(text, "1"),
            call("GET", f"/account/people(PartitionKey='{text}',RowKey='1')"),
        ),
        (
            lambda: list(table.query_entities(text)),
            call("GET", "/account/people()", params={"$filter": text}),
        ),
    ]


def huawei_cloud(url, keys, text):
    from huaweicloudsdkcore.auth.credentials import BasicCredentials
    from huaweicloudsdkcore.client import Client, ClientBuilder

    credentials = BasicCredentials(keys["key_id"], keys["secret"], "project")
    client = ClientBuilder(Client).with_credentials(credentials).with_endpoint(url).build()

    def send(method, path, values, query):
        client.do_http_request(method, path, values, query, dict(JSON), post_params={}, collection_formats={})

    headers = JSON | {"X-Project-Id": "project"}
    return [
        (
            lambda: send("GET", "/v1/{name}", {"name": text}, [("marker", text)]),
            call("GET", f"/v1/{text}", params={"marker": text}, headers=headers),
        ),
        (lambda: send("POST", "/v1/start", {}, []), call("POST", "/v1/start", headers=headers)),
    ]


def naver_cloud(url, keys, text):
    from ncloud_cdn import ApiClient, Configuration, GetCdnPlusInstanceListRequest, V2Api

    configuration = Configuration()
    configuration.access_key, configuration.secret_key = keys["key_id"], keys["secret"]
    configuration.host = url + "/cdn/v2"
    api, request = V2Api(ApiClient(configuration)), GetCdnPlusInstanceListRequest(cdn_instance_no=text)
    form = {"cdnInstanceNo": text, "responseFormatType": "json"}
    return [
        (
            lambda: api.get_cdn_plus_instance_list(request),
            call("POST", "/cdn/v2/getCdnPlusInstanceList", data=form),
        )
    ]


def tencent_cloud(url, keys, text):
    from tencentcloud.common.common_client import CommonClient
    from tencentcloud.common.credential import Credential
    from tencentcloud.common.profile.client_profile import ClientProfile
    from tencentcloud.common.profile.http_profile import HttpProfile

    def send(method, parameters):
        profile = ClientProfile(httpProfile=HttpProfile("http", host_of(url), method))
        credential = Credential(keys["key_id"], keys["secret"], keys["security_token"])
        CommonClient(keys["service"], "2017-03-12", credential, "", profile).call("Any", parameters)

    operation = {"X-TC-Action": "Any", "X-TC-Version": "2017-03-12"}
    as_a_form = {"Content-Type": "application/x-www-form-urlencoded"}
    return [
        (
            lambda: send("GET", {"Name": text}),
            call("GET", "/", params={"Name": text}, headers=operation | as_a_form),
        ),
        (lambda: send("POST", {}), call("POST", "/", json={}, headers=operation)),
    ]


# Payments.


def line_pay(url, keys, text):
    from linepay import LinePayApi

    api = LinePayApi(keys["key_id"], keys["secret"])
    api.api_endpoint = url
    return [
        (
            lambda: api.payment_details(order_id=text),
            call("GET", "/v3/payments", params={"orderId": text}, headers=JSON),
        ),
        (lambda: api.void(1), call("POST", "/v3/payments/authorizations/1/void", json={})),
    ]


def rapyd(url, keys, text):
    from rapyd_sdk import RapydSdk

    customers = RapydSdk(base_url=url).customer
    # Each method requires these, although the SDK then fills them in by itself.
    required = dict.fromkeys(["access_key", "salt", "signature", "timestamp"], "")

    def send(operation, **arguments):
        with patch.dict(os.environ, ACCESS_KEY=keys["key_id"], SECRET_KEY=keys["secret"]):
            operation(**arguments, **required, content_type="application/json")

    return [
        (lambda: send(customers.retrieve_customer, customer_id=text), call("GET", f"/v1/customers/{text}")),
        (
            lambda: send(customers.list_customer, starting_after=text),
            call("GET", "/v1/customers", params={"starting_after": text}),
        ),
    ]


def worldline(url, keys, text):
    from worldline.connect.sdk.communicator_configuration import CommunicatorConfiguration
    from worldline.connect.sdk.factory import Factory
    from worldline.connect.sdk.v1.merchant.payments.find_payments_params import FindPaymentsParams

    configuration = CommunicatorConfiguration(
        api_endpoint=url,
        api_key_id=keys["key_id"],
        secret_api_key=keys["secret"],
        authorization_type="v1HMAC",
        connect_timeout=5,
        socket_timeout=5,
        max_connections=1,
        integrator="test",
    )
    payments = Factory.create_client_from_configuration(configuration).v1().merchant("1").payments()
    search = FindPaymentsParams()
    search.merchant_reference = text
    return [
        (lambda: payments.find(search), call("GET", "/v1/1/payments", params={"merchantReference": text})),
        (lambda: payments.cancel(text), call("POST", f"/v1/1/payments/{text}/cancel")),
    ]


# Other services.


def coupang(url, keys, text):
    with patch("dotenv.load_dotenv"):  # importing the package would otherwise read any .env file above it
        from pycoupang.client import CoupangClient

    client = CoupangClient(keys["key_id"], keys["secret"], "any", url)
    return [
        (
            lambda: client._request("GET", "v2/products", params={"name": text}),
            call("GET", "/v2/products", params={"name": text}),
        ),
        (lambda: client._request("POST", "v2/approvals"), call("POST", "/v2/approvals")),
    ]


def duo(url, keys, text):
    from duo_client import Admin

    host, port = host_of(url).split(":")
    admin = Admin(keys["key_id"], keys["secret"], host, ca_certs="HTTP", port=int(port), sig_version=5)
    return [
        (lambda: admin.get_users_by_name(text), call("GET", "/admin/v1/users", params={"username": text})),
        (lambda: admin.get_user_by_id(text), call("GET", f"/admin/v1/users/{text}")),
        (lambda: admin.json_api_call("POST", "/admin/v1/sync", {}), call("POST", "/admin/v1/sync", json={})),
    ]


def google_maps(url, keys, text):
    from googlemaps import Client

    client = Client(client_id=keys["key_id"], client_secret=keys["secret"], base_url=url)
    return [(lambda: client.geocode(text), call("GET", "/maps/api/geocode/json", params={"address": text}))]


def lalamove(url, keys, text):
    from lalamove.client import APIClient
    from lalamove.enums import Market

    client = APIClient(keys["key_id"], keys["secret"], Market("HK"))
    client.base_url = url + "/v3"
    headers = {"Market": "HK"}
    return [
        (
            lambda: client.make_request("GET", f"orders/{text}"),
            call("GET", f"/v3/orders/{text}", headers=headers),
        ),
        (lambda: client.make_request("POST", "orders"), call("POST", "/v3/orders", headers=headers)),
    ]


def logicmonitor(url, keys, text):
    from logicmonitor_sdk import ApiClient, Configuration, LMApi

    configuration = Configuration()
    configuration.company = "any"
    configuration.access_id, configuration.access_key = keys["key_id"], keys["secret"]
    configuration._host = url + "/santaba/rest"
    api, base = LMApi(ApiClient(configuration)), "/santaba/rest/device/devices"
    return [
        (lambda: api.get_device_list(filter=text), call("GET", base, params={"filter": text})),
        (lambda: api.get_device_property_by_name(1, text), call("GET", f"{base}/1/properties/{text}")),
        (
            lambda: api.schedule_auto_discovery_by_device_id(1),
            call("POST", f"{base}/1/scheduleAutoDiscovery"),
        ),
    ]


def pusher(url, keys, text):
    from pusher import Pusher

    host, port = host_of(url).split(":")
    client = Pusher("1", keys["key_id"], keys["secret"], ssl=False, host=host, port=int(port))
    return [
        (
            lambda: client.channels_info(text),
            call("GET", "/apps/1/channels", params={"filter_by_prefix": text}),
        ),
        (lambda: client.channel_info("a=b@c,d;e"), call("GET", "/apps/1/channels/a=b@c,d;e")),
    ]


def tiktok_shop(url, keys, text):
    from tiktok_shop_api import TikTokShop

    products = TikTokShop(keys["key_id"], keys["secret"], keys["access_token"], base_url=url).products
    query = {"brand_name": text, "page_size": 1}
    return [
        (
            lambda: products.get_brands(**query),
            call("GET", "/product/202309/brands", params=query, headers=JSON),
        ),
        (lambda: products.get_product(text), call("GET", f"/product/202309/products/{text}", headers=JSON)),
    ]


def veracode(url, keys, text):
    from veracode_api_py.apihelper import APIHelper
    from veracode_api_py.applications import Applications

    def with_keys(send):
        variables = {"VERACODE_API_KEY_ID": keys["key_id"], "VERACODE_API_KEY_SECRET": keys["secret"]}
        with (
            patch.dict(os.environ, variables),
            patch.object(APIHelper, "_get_baseresturl", lambda _: url + "/"),
        ):
            send()

    path = "/appsec/v1/applications"
    return [
        (
            lambda: with_keys(lambda: Applications().get_by_name(text)),
            call("GET", path, params={"name": text, "page": 0}),
        ),
        (lambda: with_keys(lambda: APIHelper()._rest_request(path[1:], "POST")), call("POST", path)),
    ]
