"""Building the retry on httpx or httpx2, with the cookies and the history that an ordinary request has."""

from httpx import Request, Response

from ..._core.backends import Backend
from ..cookies import merged_cookies
from .hops import copy_of
from .internals import set_content
from .responses import BodyStart
from .streams import Library


class Retry:
    """Holds a rejection that has earned the retry, closes that rejection, and builds the retry's request."""

    def __init__(self, rejection: Response, start: BodyStart) -> None:
        self.rejection = rejection
        self._start = start
        self._history: list[Response] = []

    async def close_rejection(self, backend: Backend) -> None:
        """Free the rejection's connection, without reading any more of its body.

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
        """Return an unsigned copy of the rejected hop, with any cookies that the rejection set."""
        self._history = [*self.rejection.history, self.rejection]
        request = copy_of(before_hooks)
        jar, probe = library.module.Cookies(), library.module.Request(request.method, request.url)
        # A separate jar is used because reading `rejection.cookies` would make the response unpicklable.
        jar.extract_cookies(self.rejection)
        jar.set_cookie_header(probe)
        if "Cookie" in probe.headers:
            request.headers["Cookie"] = merged_cookies(request.headers.get("Cookie"), probe.headers["Cookie"])
        return request

    def restore_history(self, response: Response) -> None:
        """Put the redirects that led to the rejection back in the final response's history.

        httpx keeps the rejection in the history, but drops the redirects that came before it.
        """
        if self._history:
            response.history = [*self._history, *response.history[1:]]
