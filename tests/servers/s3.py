"""A user's work on an S3 bucket, for both of the servers that speak S3."""

from urllib.parse import quote
from xml.etree import ElementTree

import pytest

from .checks import NAMES, Service, every_body, unique
from .users import HttpxUser


def texts(response, tag):
    return [each.text for each in ElementTree.fromstring(response.content).iterfind(f".//{{*}}{tag}")]


def new_bucket(origin, scheme, **answers):
    url = f"{origin}/{unique()}"
    with HttpxUser(scheme()) as owner:
        owner.do("PUT", url)
    # A repeated PUT would leave no trace, but each POST starts another multipart upload.
    return Service(
        url=url,
        scheme=scheme,
        read=lambda user: user.send("GET", f"{url}?list-type=2"),
        write=lambda user: user.send("POST", f"{url}/{unique()}?uploads"),
        count=lambda user: len(texts(user.do("GET", f"{url}?uploads"), "Upload")),
        **answers,
    )


class S3Work:
    @pytest.mark.parametrize("name", [*NAMES, "a/b//c"])
    def test_an_odd_name_is_stored_listed_read_and_deleted(self, service, user, name):
        key = f"{unique()}/{name}"
        url = f"{service.url}/{quote(key)}"
        user.do("PUT", url, b"content")
        listing = user.do("GET", service.url, params={"list-type": "2", "prefix": key})
        assert texts(listing, "Key") == [key]
        assert user.do("GET", url, headers={"Range": "bytes=0-3"}).content == b"cont"
        user.do("DELETE", url)

    @every_body
    def test_bodies(self, service, user, make_body, content):
        user.do("PUT", url := f"{service.url}/{unique()}", make_body())
        assert user.do("GET", url).content == content
