"""`LocalVendor` stops whatever its clients are doing, and is patient with them until then."""

import socket
import threading
import time

import pytest

from hmac_auth_clients.testing import LocalVendor

from support.schemes import BLOONIO

LARGE = b"x" * 30_000_000  # more than the buffers of two sockets hold


def connect(vendor):
    return socket.create_connection(("127.0.0.1", int(vendor.url.rpartition(":")[2])), timeout=30)


def signed_get():
    fields = "".join(f"{name}: {value}\r\n" for name, value in BLOONIO.sign("GET", "/").headers.items())
    return f"GET / HTTP/1.1\r\nConnection: close\r\n{fields}\r\n".encode()


@pytest.mark.parametrize("client_is", ["idle", "sending a body", "not reading the answer"])
def test_it_stops_and_leaves_no_thread_while_a_client_keeps_its_connection(monkeypatch, running, client_is):
    # On Windows, `shutdown` does not wake a thread that is blocked on the socket.
    monkeypatch.setattr(socket.socket, "shutdown", lambda *_: None)
    threads_before = set(threading.enumerate())
    vendor = LocalVendor(BLOONIO).__enter__()
    vendor.respond(200, body=LARGE)
    connection = running(connect(vendor))
    connection.sendall(
        {
            "idle": b"GET / HTTP/1.1\r\n\r\n",
            "sending a body": b"POST / HTTP/1.1\r\nContent-Length: 9\r\nExpect: 100-continue\r\n\r\nhalf",
            "not reading the answer": signed_get(),
        }[client_is]
    )
    assert connection.recv(4) == b"HTTP"

    stopping = threading.Thread(target=vendor.__exit__, daemon=True)
    stopping.start()
    stopping.join(10)
    assert set(threading.enumerate()) <= threads_before


def test_a_client_that_pauses_in_its_request_and_before_the_answer_loses_nothing():
    with LocalVendor(BLOONIO) as vendor, connect(vendor) as connection:
        vendor.respond(200, body=LARGE)
        request = signed_get()
        for piece in (request[:30], request[30:]):
            connection.sendall(piece)
            time.sleep(0.2)
        answer = b"".join(iter(lambda: connection.recv(1 << 20), b""))
    assert len(answer.partition(b"\r\n\r\n")[2]) == len(LARGE)


def test_a_port_that_is_in_use_is_refused_and_is_free_again_after_the_stop():
    with LocalVendor(BLOONIO) as vendor, connect(vendor) as connection:
        port = connection.getpeername()[1]
        with pytest.raises(OSError), LocalVendor(BLOONIO, port=port):  # noqa: PT011 - each system has its wording
            pass
    with LocalVendor(BLOONIO, port=port) as vendor:
        assert vendor.url.endswith(f":{port}")
