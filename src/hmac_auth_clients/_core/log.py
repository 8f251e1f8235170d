"""The logger that every module shares, so that users can configure all our logging under one name."""

import logging

log = logging.getLogger("hmac_auth_clients")
