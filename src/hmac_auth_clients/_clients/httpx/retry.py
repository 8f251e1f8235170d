"""Building the request that httpx sends again after the vendor has rejected a signature.

Like an ordinary request, it carries any new cookies, and its response lists the earlier ones in `history`.
"""

from httpx import Request, Response

from ..._core.backends import Backend
from ..cookies import merged_cookies
from .hops import copy_of
from .internals import set_content
from .responses import BodyStart
from .streams import Library


class Retry:
    """Builds the request to send again after the vendor has rejected a signature, at most once in a call.

    `rejection` is the vendor's response, and `start` is as much of its body as we have read.
    """

    def __init__(self, rejection: Response, start: BodyStart) -> None:
        self.rejection = rejection
        self._start = start
        self._history: list[Response] = []

    @property
    def is_half_read(self) -> bool:
        """Whether a hook has begun to read the rejection and stopped, so that httpx could not read it."""
        return self.rejection.is_stream_consumed and not self.rejection.is_closed

    async def close_rejection(self, backend: Backend) -> None:
        """Close the response that rejected our signature, to free its connection without reading any more.

        If the whole body has already arrived, httpx is left to read and close the response as usual.
        """
        if self._start.is_whole and not self.rejection.is_closed:
            return
        set_content(self.rejection, self._start.content)
        if backend.is_async:
            await self.rejection.aclose()
        else:
            self.rejection.close()

    def build_request(self, library: Library, before_hooks: Request) -> Request:
        """Return an unsigned copy of the rejected request, with any cookies that the response to it set."""
        self._history = [*self.rejection.history, self.rejection]
        request = copy_of(before_hooks)
        jar, probe = library.module.Cookies(), library.module.Request(request.method, request.url)
        # A separate jar is used because `rejection.cookies` would store its jar on the response. A jar holds
        # a lock, so the response could no longer be pickled.
        jar.extract_cookies(self.rejection)
        jar.set_cookie_header(probe)
        if "Cookie" in probe.headers:
            request.headers["Cookie"] = merged_cookies(request.headers.get("Cookie"), probe.headers["Cookie"])
        return request

    def restore_history(self, response: Response) -> None:
        """Put the redirects that came before the retry back in the final response's history.

        httpx keeps the response that caused the retry in the history, but drops the redirects that led to it.
        """
        if self._history:
            response.history = [*self._history, *response.history[1:]]
