"""Who may reach the page."""

from contextlib import closing
from http.client import HTTPConnection
from urllib.parse import urlsplit

import pytest
import viser
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from twin.viewer.server import PrivateServer


@pytest.fixture(scope="module")
def address():
    server = PrivateServer()
    yield urlsplit(server.url)
    server.stop()


def status(address, path):
    with closing(HTTPConnection(address.netloc)) as web:
        web.request("GET", path)
        return web.getresponse().status


def listen(address, path):
    protocols = [f"viser-v{viser.__version__}"]
    with connect(f"ws://{address.netloc}{path}", subprotocols=protocols, proxy=None) as socket:
        return socket.recv()


def test_the_printed_address_opens_the_page_and_its_socket(address):
    assert status(address, address.path) == 200
    assert listen(address, address.path.rstrip("/"))


@pytest.mark.parametrize("path", ["/", "/index.html", "/{short}", "/?{secret}", "/x/{secret}"])
def test_the_port_alone_opens_neither(address, path):
    secret = address.path.strip("/")
    path = path.format(secret=secret, short=secret[:-1])
    assert status(address, path) == 403
    with pytest.raises(InvalidStatus, match="403"):
        listen(address, path)
