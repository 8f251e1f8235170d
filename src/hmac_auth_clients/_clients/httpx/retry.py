"""Making the retry an ordinary request on httpx or httpx2."""

from httpx import Request, Response

from ..._core.backends import Backend
from ..cookies import merged_cookies
from .hops import copy_of
from .internals import set_content
from .responses import BodyStart
from .streams import Library


class Retry:
    """A rejection that has earned the retry, and what must be done about it before and after."""

    def __init__(self, rejection: Response, start: BodyStart) -> None:
        self.rejection = rejection
        self._start = start
        self._history: list[Response] = []

    async def close_rejection(self, backend: Backend) -> None:
        """Free its connection, unless it is short enough for httpx to read and close as usual."""
        if self._start.is_whole and not self.rejection.is_closed:
            return
        set_content(self.rejection, self._start.content)
        if backend.is_async:
            await self.rejection.aclose()
        else:
            self.rejection.close()

    def build_request(self, library: Library, before_hooks: Request) -> Request:
        """The rejected hop as it was before hooks and transports changed it, since they will do so again."""
        self._history = [*self.rejection.history, self.rejection]
        request = copy_of(before_hooks)
        jar, probe = library.module.Cookies(), library.module.Request(request.method, request.url)
        jar.extract_cookies(self.rejection)  # `rejection.cookies` would make it unpicklable
        jar.set_cookie_header(probe)
        if "Cookie" in probe.headers:
            request.headers["Cookie"] = merged_cookies(request.headers.get("Cookie"), probe.headers["Cookie"])
        return request

    def restore_history(self, response: Response) -> None:
        """httpx puts the rejection in the last response's history, but drops the redirects that led to it."""
        if self._history:
            response.history = [*self._history, *response.history[1:]]
