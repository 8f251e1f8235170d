"""The schemes of named vendors. Each vendor has one file here, which holds all of that vendor's rules.

A vendor's file is loaded when its class is first used.
"""

from typing import TYPE_CHECKING

from .._core.exports import Lazy, export

# Type checkers, editors and PyInstaller find the classes through these imports, which never run.
if TYPE_CHECKING:
    from .alibaba_cloud import AlibabaCloud as AlibabaCloud
    from .azure_app_configuration import AzureAppConfiguration as AzureAppConfiguration
    from .azure_communication import AzureCommunication as AzureCommunication
    from .azure_cosmos import AzureCosmos as AzureCosmos
    from .azure_service_bus import AzureServiceBus as AzureServiceBus
    from .azure_storage import AzureStorage as AzureStorage
    from .azure_tables import AzureTables as AzureTables
    from .binance import Binance as Binance
    from .bitfinex import Bitfinex as Bitfinex
    from .bitstamp import Bitstamp as Bitstamp
    from .blokko import Blokko as Blokko
    from .bloonio import Bloonio as Bloonio
    from .bluefin import Bluefin as Bluefin
    from .bybit import Bybit as Bybit
    from .coinbase_exchange import CoinbaseExchange as CoinbaseExchange
    from .coupang import Coupang as Coupang
    from .crypto_com import CryptoCom as CryptoCom
    from .duo import Duo as Duo
    from .exoscale import Exoscale as Exoscale
    from .fiserv import Fiserv as Fiserv
    from .gate import Gate as Gate
    from .gemini import Gemini as Gemini
    from .github import GitHub as GitHub
    from .google_maps import GoogleMaps as GoogleMaps
    from .huawei_cloud import HuaweiCloud as HuaweiCloud
    from .keyaux import KeyAux as KeyAux
    from .kong import Kong as Kong
    from .kraken import Kraken as Kraken
    from .kucoin import KuCoin as KuCoin
    from .lalamove import Lalamove as Lalamove
    from .line_pay import LinePay as LinePay
    from .logicmonitor import LogicMonitor as LogicMonitor
    from .modulr import Modulr as Modulr
    from .naver_cloud import NaverCloud as NaverCloud
    from .okx import Okx as Okx
    from .paytrail import Paytrail as Paytrail, PaytrailCallback as PaytrailCallback
    from .polymarket import Polymarket as Polymarket
    from .pusher import Pusher as Pusher, PusherWebhook as PusherWebhook
    from .rapyd import Rapyd as Rapyd, RapydWebhook as RapydWebhook
    from .shopify import Shopify as Shopify
    from .slack import Slack as Slack
    from .stripe import Stripe as Stripe
    from .sumsub import Sumsub as Sumsub
    from .tencent_cloud import TencentCloud as TencentCloud
    from .tiktok_shop import TikTokShop as TikTokShop
    from .twilio import Twilio as Twilio
    from .veracode import Veracode as Veracode
    from .worldline import Worldline as Worldline

export(
    __name__,
    lazy={
        "AlibabaCloud": Lazy(".alibaba_cloud"),
        "AzureAppConfiguration": Lazy(".azure_app_configuration"),
        "AzureCommunication": Lazy(".azure_communication"),
        "AzureCosmos": Lazy(".azure_cosmos"),
        "AzureServiceBus": Lazy(".azure_service_bus"),
        "AzureStorage": Lazy(".azure_storage"),
        "AzureTables": Lazy(".azure_tables"),
        "Binance": Lazy(".binance"),
        "Bitfinex": Lazy(".bitfinex"),
        "Bitstamp": Lazy(".bitstamp"),
        "Blokko": Lazy(".blokko"),
        "Bloonio": Lazy(".bloonio"),
        "Bluefin": Lazy(".bluefin"),
        "Bybit": Lazy(".bybit"),
        "CoinbaseExchange": Lazy(".coinbase_exchange"),
        "Coupang": Lazy(".coupang"),
        "CryptoCom": Lazy(".crypto_com"),
        "Duo": Lazy(".duo"),
        "Exoscale": Lazy(".exoscale"),
        "Fiserv": Lazy(".fiserv"),
        "Gate": Lazy(".gate"),
        "Gemini": Lazy(".gemini"),
        "GitHub": Lazy(".github"),
        "GoogleMaps": Lazy(".google_maps"),
        "HuaweiCloud": Lazy(".huawei_cloud"),
        "KeyAux": Lazy(".keyaux"),
        "Kong": Lazy(".kong"),
        "Kraken": Lazy(".kraken"),
        "KuCoin": Lazy(".kucoin"),
        "Lalamove": Lazy(".lalamove"),
        "LinePay": Lazy(".line_pay"),
        "LogicMonitor": Lazy(".logicmonitor"),
        "Modulr": Lazy(".modulr"),
        "NaverCloud": Lazy(".naver_cloud"),
        "Okx": Lazy(".okx"),
        "Paytrail": Lazy(".paytrail"),
        "PaytrailCallback": Lazy(".paytrail"),
        "Polymarket": Lazy(".polymarket"),
        "Pusher": Lazy(".pusher"),
        "PusherWebhook": Lazy(".pusher"),
        "Rapyd": Lazy(".rapyd"),
        "RapydWebhook": Lazy(".rapyd"),
        "Shopify": Lazy(".shopify"),
        "Slack": Lazy(".slack"),
        "Stripe": Lazy(".stripe"),
        "Sumsub": Lazy(".sumsub"),
        "TencentCloud": Lazy(".tencent_cloud"),
        "TikTokShop": Lazy(".tiktok_shop"),
        "Twilio": Lazy(".twilio"),
        "Veracode": Lazy(".veracode"),
        "Worldline": Lazy(".worldline"),
    },
)
