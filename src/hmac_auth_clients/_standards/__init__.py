"""The schemes for signing protocols that many APIs share, such as OAuth 1.0a, with one module for each."""

from .aws import AwsSigV4 as AwsSigV4
from .edgegrid import EdgeGrid as EdgeGrid
from .hawk import Hawk as Hawk
from .message_signatures import MessageSignatures as MessageSignatures
from .oauth1 import OAuth1 as OAuth1
from .standard_webhooks import StandardWebhooks as StandardWebhooks
