import socket
from contextlib import suppress

import pytest

from .offline import SocketOpened, offline


def test_no_socket_can_be_made_while_offline_and_one_can_afterwards():
    with pytest.raises(SocketOpened), offline():
        socket.socket()
    socket.socket().close()


def test_a_swallowed_attempt_to_make_a_socket_still_fails():
    with pytest.raises(SocketOpened), offline(), suppress(BaseException):
        socket.socket()


def test_only_the_one_allowed_server_can_be_called():
    with socket.create_server(("127.0.0.1", 0)) as allowed, socket.create_server(("127.0.0.1", 0)) as other:
        with offline(but_for=allowed.getsockname()):
            socket.create_connection(allowed.getsockname()).close()
        with pytest.raises(SocketOpened), offline(but_for=allowed.getsockname()), socket.socket() as client:
            client.connect(other.getsockname())
