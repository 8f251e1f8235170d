"""The small API that our `programs` put behind other people's verifiers, and a user's work on it.

`/items/<name>` answers with the name, the query's `q` and the hash of the body, as the handler saw them.
"""

from urllib.parse import quote

import pytest

from .checks import NAMES, Service, every_body, sha256, unique, work_done_by

BINARY = {"Content-Type": "application/octet-stream"}


def items_service(url, origin, **answers):
    return Service(
        url=url,
        read=lambda user: user.send("GET", f"{url}/items/{unique()}"),
        write=lambda user: user.send("POST", f"{url}/items/{unique()}", json={"amount": 1}),
        count=lambda user: len(work_done_by(origin)),
        **answers,
    )


class ItemsWork:
    def test_odd_names_in_the_path(self, service, user):
        for name in NAMES:
            item = user.do("GET", f"{service.url}/items/{quote(name, safe='')}", params={"q": unique()})
            assert item.json()["name"] == name

    def test_a_listing_with_odd_names_in_the_query(self, service, user):
        for name in NAMES:
            query = [("q", name), ("tag", "b"), ("tag", "a"), ("empty", ""), ("page", unique())]
            assert user.do("GET", f"{service.url}/items/all", params=query).json()["q"] == name

    @every_body
    @pytest.mark.parametrize("method", ["POST", "PUT"])
    def test_bodies(self, service, user, method, make_body, content):
        item = user.do(method, f"{service.url}/items/{unique()}", make_body(), headers=BINARY)
        assert item.json()["sha256"] == sha256(content)

    def test_a_form(self, service, user):
        name = unique()
        form = {f"field {number}": value for number, value in enumerate([*NAMES, ""])}
        assert user.do("POST", f"{service.url}/items/{name}", form).json()["name"] == name
