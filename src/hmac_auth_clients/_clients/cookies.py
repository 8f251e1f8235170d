"""Updating a request's cookies before a retry, because the response that rejected it may have set some."""


def merged_cookies(sent: str | None, newly_set: str) -> str:
    """Return the Cookie header `sent`, updated with the cookies that the response has newly set.

    A new cookie replaces any of the same name: `a=1; b=2` and `b=3` give `a=1; b=3`.
    """
    names = {cookie.partition("=")[0].strip() for cookie in newly_set.split(";")}
    cookies = (cookie.strip() for cookie in (sent or "").split(";"))
    return "; ".join([*(each for each in cookies if each and each.partition("=")[0] not in names), newly_set])
