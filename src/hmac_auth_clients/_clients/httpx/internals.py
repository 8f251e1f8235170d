"""The one private attribute of httpx that we use, which holds the body of a request or a response.

`interception.py` describes the undocumented behaviour of httpx that we also rely on.
`tests/clients/test_internals.py` checks both.
"""

from httpx import Request, Response


def set_content(response: Response, content: bytes) -> None:
    """Set a response's body, so that httpx treats the response as already read.

    Otherwise, before httpx sends our retry, it reads the whole of the response that rejected the first
    attempt, however long or corrupt that body is.
    """
    response._content = content


def forget_content(request: Request) -> None:
    """Make a request read its body from its stream again, after we have replaced that stream.

    Otherwise `request.content`, which hooks and mocks read, would go on showing the old body.
    """
    vars(request).pop("_content", None)
