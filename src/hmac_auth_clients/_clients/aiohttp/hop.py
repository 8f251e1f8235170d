"""Reading and changing the parts of an aiohttp request that a signature involves."""

from collections.abc import Iterable, Mapping

from aiohttp import ClientRequest, HttpVersion10, HttpVersion11, hdrs
from yarl import URL

from ..._core.body import Body
from ..._core.request import Fields
from ..._core.urls import Origin, make_origin
from ..hop import Hop
from .bodies import frozen_body_of, replace_body


def origin_of(request: ClientRequest) -> Origin:
    url = request.url
    return make_origin(url.scheme, url.raw_host or "", url.port)


class _Hidden(str):
    """A signature header's value, with a masked repr so that it stays out of logs.

    The repr of aiohttp's `ClientResponseError` shows every header of the request.
    """

    def __repr__(self) -> str:
        return "'[hidden]'"

    def __reduce__(self) -> tuple[type[str], tuple[str]]:
        # Pickle and copy as a plain `str`, because a recorder such as vcrpy can save only plain strings.
        return str, (str(self),)


class ClientHop(Hop):
    """A request to sign, as the `ClientRequest` that aiohttp passes to a middleware."""

    def __init__(self, request: ClientRequest) -> None:
        self.method, self.origin, self.body = request.method, origin_of(request), frozen_body_of(request)
        self.target = request.url.raw_path_qs
        self._request = request

    def set_target(self, target: str) -> None:
        self._request.url = URL(f"{self._request.url.origin()}{target}", encoded=True)
        self.target = self._request.url.raw_path_qs

    async def set_body(self, data: bytes) -> None:
        self.body = Body(data)
        await replace_body(self._request, self.body)

    def fields(self) -> Fields:
        request, late = self._request, {}
        if request.method in request.POST_METHODS and hdrs.CONTENT_TYPE not in request.skip_auto_headers:
            late[hdrs.CONTENT_TYPE] = "application/octet-stream"
        closes = request.session.connector is not None and request.session.connector.force_close
        if request.version == (HttpVersion11 if closes else HttpVersion10):
            late[hdrs.CONNECTION] = "close" if closes else "keep-alive"
        return [
            *request.headers.items(),
            *(field for field in late.items() if field[0] not in request.headers),
        ]

    def set_headers(self, headers: Mapping[str, str], stale: Iterable[str]) -> None:
        for name in stale:
            self._request.headers.popall(name, None)
        self._request.headers.update({name: _Hidden(value) for name, value in headers.items()})
