"""The logger that every module shares, so that users can configure all our logging under one name."""

import logging

log = logging.getLogger("hmac_auth_clients")


def naming_the_key(key_id: str | None) -> str:
    """Return a phrase that names a key in a warning. Some vendors' key ids are credentials, so it is cut."""
    return f" (key ...{key_id[-4:]})" if key_id else ""
