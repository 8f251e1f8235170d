"""Azure's Shared Key, against Azurite's blobs, queues and tables. Azurite does not check the clock."""

from urllib.parse import quote
from xml.sax.saxutils import escape

import pytest

from hmac_auth_clients import vendors

from .checks import (
    KEY_ID,
    NAMES,
    SECRET,
    WRONG_SECRET,
    Checks,
    Service,
    every_body,
    rotating,
    streamed,
    unique,
)
from .processes import HERE, HOST, NODE, free_ports
from .s3 import texts
from .users import OK

VERSION = {"x-ms-version": "2025-01-05"}
BLOCK_BLOB = VERSION | {"x-ms-blob-type": "BlockBlob"}
ODATA = VERSION | {"Accept": "application/json;odata=nometadata", "Content-Type": "application/json"}


@pytest.fixture(scope="module")
def accounts(servers):
    """The account's URL on each of the three services."""
    ports = dict(zip(["blob", "queue", "table"], free_ports(3), strict=True))
    command = [
        HERE / "node_modules/azurite/dist/src/azurite.js",
        "--disableTelemetry",
        "--inMemoryPersistence",
    ]
    for name, port in ports.items():
        command += f"--{name}Host", HOST, f"--{name}Port", port
    servers.start(*NODE, *command, AZURITE_ACCOUNTS=f"{KEY_ID}:{SECRET}")
    servers.wait_for(*ports.values())
    return {name: f"http://{HOST}:{port}/{KEY_ID}" for name, port in ports.items()}


def storage(secret=SECRET):
    return vendors.AzureStorage(KEY_ID, secret)


def tables(secret=SECRET):
    return vendors.AzureTables(KEY_ID, secret)


class AzureChecks(Checks):
    """The key id is the account's name, which is also in the URL, so a rotation changes only the secret."""

    def test_a_rotation_resends_a_read(self, service, connect):
        service.read(user := connect(rotating(service.scheme(WRONG_SECRET), service.scheme())))
        assert user.statuses == [403, OK]


class TestBlobs(AzureChecks):
    @pytest.fixture
    def service(self, accounts, connect):
        url, owner = f"{accounts['blob']}/{unique()}", connect(storage())
        owner.do("PUT", f"{url}?restype=container", headers=VERSION)
        owner.do("PUT", f"{url}/log", headers=VERSION | {"x-ms-blob-type": "AppendBlob"})
        return Service(
            url=url,
            scheme=storage,
            read=lambda user: user.send("GET", f"{url}/log", headers=VERSION),
            write=lambda user: user.send("PUT", f"{url}/log?comp=appendblock", b"x", headers=VERSION),
            count=lambda user: len(user.do("GET", f"{url}/log", headers=VERSION).content),
            wrong_secret=403,
        )

    @pytest.mark.parametrize("name", [*NAMES, "a/b/c"])
    def test_an_odd_name_is_stored_listed_read_and_deleted(self, service, user, name):
        url = f"{service.url}/{quote(name)}"
        user.do("PUT", url, b"content", headers=BLOCK_BLOB)
        listing = f"{service.url}?restype=container&comp=list&prefix={quote(name)}"
        assert texts(user.do("GET", listing, headers=VERSION), "Name") == [name]
        assert user.do("GET", url, headers=VERSION | {"Range": "bytes=0-3"}).content == b"cont"
        user.do("DELETE", url, headers=VERSION)

    def test_a_listing_whose_query_the_client_encodes(self, service, user):
        user.do("PUT", f"{service.url}/a%20b%2Bc", b"content", headers=BLOCK_BLOB)
        query = {"restype": "container", "comp": "list", "prefix": "a b+"}
        assert texts(user.do("GET", service.url, params=query, headers=VERSION), "Name") == ["a b+c"]

    @every_body
    def test_bodies(self, service, user, make_body, content):
        user.do("PUT", f"{service.url}/blob", make_body(), headers=BLOCK_BLOB)
        assert user.do("GET", f"{service.url}/blob", headers=VERSION).content == content

    def test_metadata_whose_names_azure_sorts_in_its_own_order(self, service, user):
        metadata = {f"x-ms-meta-{name}": name for name in ("a1", "a_b", "ab")}
        user.do("PUT", f"{service.url}/blob", b"content", headers=BLOCK_BLOB | metadata)
        stored = user.do("HEAD", f"{service.url}/blob", headers=VERSION).headers
        assert {name: stored[name] for name in metadata} == metadata


def message(text):
    return f"<QueueMessage><MessageText>{escape(text)}</MessageText></QueueMessage>".encode()


class TestQueues(AzureChecks):
    @pytest.fixture
    def service(self, accounts, connect):
        queue = f"{accounts['queue']}/{unique()}"
        connect(storage()).do("PUT", queue, headers=VERSION)
        url = f"{queue}/messages"

        def peek(user):
            return user.send("GET", f"{url}?peekonly=true&numofmessages=32", headers=VERSION)

        return Service(
            url=url,
            scheme=storage,
            read=peek,
            write=lambda user: user.send("POST", url, message("job"), headers=VERSION),
            count=lambda user: len(texts(peek(user), "MessageText")),
            wrong_secret=403,
        )

    def test_streamed_messages_with_odd_text_are_listed(self, service, user):
        for name in NAMES:
            user.do("POST", service.url, streamed(message(name)), headers=VERSION)
        assert sorted(texts(service.read(user), "MessageText")) == sorted(NAMES)


class TestTables(AzureChecks):
    @pytest.fixture
    def service(self, accounts, connect):
        name = unique()
        connect(tables()).do("POST", f"{accounts['table']}/Tables", json={"TableName": name}, headers=ODATA)
        url = f"{accounts['table']}/{name}"

        def scan(user):
            return user.send("GET", f"{url}()", headers=ODATA)

        def insert(user):
            return user.send("POST", url, json={"PartitionKey": "p", "RowKey": unique()}, headers=ODATA)

        return Service(
            url=url,
            scheme=tables,
            read=scan,
            write=insert,
            count=lambda user: len(scan(user).json()["value"]),
            wrong_secret=403,
        )

    @pytest.mark.parametrize("key", ["plain", "a b", "a+b=c&d", "é 日本"])
    def test_an_odd_key_is_stored_found_and_deleted(self, service, user, key):
        url = f"{service.url}(PartitionKey='p',RowKey='{quote(key)}')"
        user.do("PUT", url, streamed(b'{"size": 1}'), headers=ODATA)
        found = user.do("GET", f"{service.url}()", params={"$filter": f"RowKey eq '{key}'"}, headers=ODATA)
        assert [(each["RowKey"], each["size"]) for each in found.json()["value"]] == [(key, 1)]
        user.do("DELETE", url, headers=ODATA | {"If-Match": "*"})

    def test_comp_is_the_one_parameter_that_is_signed(self, accounts, user):
        url = f"{accounts['table']}/?restype=service&comp=properties"
        assert texts(user.do("GET", url, headers=VERSION), "HourMetrics")
