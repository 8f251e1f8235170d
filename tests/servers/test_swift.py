"""AWS Signature Version 4, against the S3 API of OpenStack Swift."""

import getpass
import socket
import time
from urllib.parse import quote

import pytest

from hmac_auth_clients import AwsSigV4

from .checks import KEY_ID, NAMES, SECRET, WRONG_SECRET, ApiChecks, unique
from .processes import HOST, PROGRAMS, PYTHON, free_ports
from .s3 import S3Work, new_bucket

CLUSTER = """
[swift-hash]
swift_hash_path_suffix = tests
[storage-policy:0]
name = only
default = yes
"""
NODE = """
[DEFAULT]
bind_ip = {host}
bind_port = {port}
workers = 0
user = {user}
swift_dir = {folder}
devices = {folder}/devices
recon_cache_path = {folder}
mount_check = false
fallocate_reserve = 0
log_udp_host = {host}
log_udp_port = {log_port}
[pipeline:main]
pipeline = {filters} {role}-server
[app:{role}-server]
use = egg:swift#{role}
account_autocreate = true
"""
FILTERS = {"listing_formats": "", "s3api": "", "tempauth": f"user_test_{KEY_ID} = {SECRET} .admin", "slo": ""}


def scheme(key_id=KEY_ID, secret=SECRET, **options):
    return AwsSigV4(f"test:{key_id}", secret, region="us-east-1", service="s3", **options)


@pytest.fixture(scope="module")
def service(servers):
    folder = servers.folder
    (folder / "devices/disk").mkdir(parents=True)
    (folder / "swift.conf").write_text(CLUSTER)
    # Swift would otherwise write to the system's log.
    log = servers.enter_context(socket.socket(type=socket.SOCK_DGRAM))
    log.bind((HOST, 0))
    shared = {"host": HOST, "user": getpass.getuser(), "folder": folder, "log_port": log.getsockname()[1]}
    ports = dict(zip(["account", "container", "object", "proxy"], free_ports(4), strict=True))
    for role, port in ports.items():
        filters = FILTERS if role == "proxy" else {}
        settings = NODE.format(role=role, port=port, filters=" ".join(filters), **shared)
        for name, option in filters.items():
            settings += f"[filter:{name}]\nuse = egg:swift#{name}\n{option}\n"
        (folder / f"{role}.conf").write_text(settings)
        servers.start(*PYTHON, PROGRAMS / "swift_node.py", role, EVENTLET_NO_GREENDNS="yes")
    servers.wait_for(*ports.values())
    origin = f"http://{HOST}:{ports['proxy']}"
    return new_bucket(origin, scheme, wrong_secret=403, unknown_key=403, slow_clock=403, fast_clock=403)


class TestSwift(ApiChecks, S3Work):
    # Swift splits a header as Latin-1, so it wrongly folds the bytes 0x85 and 0xA0, as in U+00A0 or "à".
    @pytest.mark.parametrize("value", ["9.41.00\u202fAM.png", "山田\u3000太郎", "café", "a  \t b"])
    def test_only_ascii_white_space_is_folded_in_a_header(self, service, user, value):
        user.do("PUT", f"{service.url}/{unique()}", b"content", headers={"x-amz-meta-name": value.encode()})

    def test_an_unsigned_payload(self, service, connect):
        user = connect(scheme(unsigned_payload=True))
        user.do("PUT", url := f"{service.url}/{unique()}", b"content")
        assert user.do("GET", url).content == b"content"

    @pytest.mark.parametrize("name", NAMES)
    def test_a_presigned_url_lets_anybody_write_and_read(self, service, connect, name):
        anybody, url = connect(None), f"{service.url}/{unique()}/{quote(name)}"
        anybody.do("PUT", scheme().presign("PUT", url, expires=600), b"content")
        assert anybody.do("GET", scheme().presign("GET", url, expires=600)).content == b"content"

    def test_a_presigned_url_is_refused_if_it_is_forged_or_expired(self, service, connect):
        anybody, url = connect(None), f"{service.url}/{unique()}"
        forged = scheme(secret=WRONG_SECRET).presign("PUT", url, expires=600)
        expired = scheme().presign("PUT", url, expires=60, timestamp=time.time() - 120)
        assert "SignatureDoesNotMatch" in anybody.send("PUT", forged, b"content").text
        assert "Request has expired" in anybody.send("PUT", expired, b"content").text
