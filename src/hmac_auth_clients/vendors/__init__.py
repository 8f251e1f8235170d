"""The schemes of named vendors. Each vendor has one file here, which holds all of that vendor's rules."""

from .._core.exports import export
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

export(__name__)
