"""Explains a mix-up such as giving `HttpxAuth` to requests, and names the class to use instead."""

from collections.abc import Mapping, Sequence

from .errors import ConfigError

_AUTH_FOR = {
    "httpx": "HttpxAuth",
    "httpx2": "Httpx2Auth",
    "requests": "RequestsAuth",
    "aiohttp": "AiohttpAuth",
}


class WrongClient(ConfigError, TypeError):
    """An HTTP client was given an object that it can't use as its auth.

    The object is either another client's auth, or a vendor's signing scheme that is not wrapped in an auth:
    `Bloonio(...)` in place of `HttpxAuth(Bloonio(...))`.
    """


def wrong_client(
    given: str, arguments: Sequence[object], options: Mapping[str, object], *, cure: str = "use {}"
) -> WrongClient:
    """Return the error for an object that was called by an HTTP client that it does not fit.

    `given` is the object's name in the message. The client is recognised by the type of the first of the
    `arguments` that it passed, and the name of that client's auth fills the `{}` in `cure`.
    """
    kinds = type(arguments[0] if arguments else None).__mro__
    packages = [kind.__module__.partition(".")[0] for kind in kinds]
    if client := next((package for package in packages if package in _AUTH_FOR), None):
        return WrongClient(f"{given} does not fit {client}; {cure.format(_AUTH_FOR[client])}")
    if "uplink" in packages:
        return WrongClient(
            f"{given} does not fit uplink's auth=; give it a session that has the auth instead: set a"
            " requests.Session's auth to a RequestsAuth, and pass that session as client="
        )
    if packages[0] != "builtins":
        return WrongClient(
            f"{given} does not fit {packages[0]}, and there is no auth for that client;"
            " if it takes a session of requests or a client of httpx, give it one that has the auth, and"
            " otherwise get each request's headers from scheme.sign(method, url, body)"
        )
    passed = [type(value).__name__ for value in arguments]
    passed += [f"{name}={type(value).__name__}" for name, value in options.items()]
    return WrongClient(
        f"{given} was called with ({', '.join(passed)}), and not with the request of an HTTP client;"
        " make the caller send with requests and give it a RequestsAuth, or with httpx and an HttpxAuth."
        " In opensearch-py, that is connection_class=RequestsHttpConnection"
    )
