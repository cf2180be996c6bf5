"""The process of the patient's page. It answers GET alone, and passes nothing on to the loop."""

import ipaddress
import json
import secrets
import signal
import socket
import threading
import time
from contextlib import suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from importlib.resources import files
from typing import Any
from urllib.parse import urlsplit

from twin.loop.link import Link
from twin.viewer.patient.messages import Status, Trial, Update
from twin.viewer.patient.screen import Screen

_SILENCE = 1.0  # s without an update after which a running exercise can no longer be trusted
_HEARTBEAT = 0.25  # s between repeats of the content, by which the browser knows that we live
_PARTING_TIME = 0.3  # s for the last words to reach the browsers
_PATIENCE = 10.0  # s that a browser may take to ask or to read
_POLICY = "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'"
_FILES = {
    "": ("page.html", "text/html"),
    "page.css": ("page.css", "text/css"),
    "page.js": ("page.js", "text/javascript"),
}


class _Server(ThreadingHTTPServer):
    """Holds the newest content only, so a slow browser skips and never lags."""

    def __init__(self, listener: socket.socket, root: str) -> None:
        super().__init__(listener.getsockname()[:2], _Handler, bind_and_activate=False)
        self.socket.close()
        self.socket = listener
        self.root = root
        self.local = ipaddress.ip_address(listener.getsockname()[0]).is_loopback
        self.changed = threading.Condition()
        self.event = b""

    def publish(self, content: dict[str, Any]) -> None:
        with self.changed:
            self.event = f"data: {json.dumps(content, separators=(',', ':'))}\n\n".encode()
            self.changed.notify_all()

    def handle_error(self, *_: Any) -> None:
        """Keep a browser that goes away off the operator's terminal."""


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = _PATIENCE

    def do_GET(self) -> None:
        path, root = self.path.partition("?")[0], self.server.root
        name = path[len(root) :]
        if not (self._addressed() and secrets.compare_digest(_raw(path[: len(root)]), _raw(root))):
            self.send_error(HTTPStatus.FORBIDDEN, "Open the whole address that twin printed")
        elif name == "events":
            self._stream()
        elif name in _FILES:
            file, kind = _FILES[name]
            self._begin(kind)
            self.wfile.write((files(__package__) / file).read_bytes())
        else:
            self.send_error(HTTPStatus.NOT_FOUND)

    def log_message(self, *_: Any) -> None:
        """Keep requests off the operator's terminal."""

    def _addressed(self) -> bool:
        """On loopback, refuse another site's name that was made to point here."""
        host = urlsplit(f"//{self.headers.get('Host', '')}").hostname
        return not self.server.local or host in ("localhost", self.server.server_address[0])

    def _begin(self, kind: str) -> None:
        self.send_response(HTTPStatus.OK)
        self.send_header("Content-Type", f"{kind}; charset=utf-8")
        self.send_header("Cache-Control", "no-store")
        self.send_header("Content-Security-Policy", _POLICY)
        self.end_headers()

    def _stream(self) -> None:
        server, sent = self.server, b""
        self.connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.connection.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 16384)
        self._begin("text/event-stream")
        while True:
            with server.changed:
                if server.event is sent:
                    server.changed.wait(_HEARTBEAT)
                sent = server.event
            self.wfile.write(sent)


def _raw(text: str) -> bytes:
    return text.encode(errors="replace")


def serve(end: socket.socket, listener: socket.socket, root: str) -> None:
    """Serve under the path `root` until the loop closes its `end`. Each trial is acknowledged."""
    # These reach the whole process group, and the page should show the stop that follows.
    for name in ("SIGINT", "SIGTERM", "SIGHUP"):
        if number := getattr(signal, name, None):
            signal.signal(number, signal.SIG_IGN)
    loop, screen, server = Link(end), Screen(), _Server(listener, root)
    status = Status.WAITING
    server.publish(screen.draw(Update(status)))
    threading.Thread(target=server.serve_forever, daemon=True).start()
    with suppress(EOFError, OSError):
        while True:
            if not loop.poll(_SILENCE):
                if status is Status.RUNNING:
                    server.publish(screen.draw(Update(Status.LOST)))
                continue
            message = loop.recv()
            if isinstance(message, Trial):
                screen.prepare(message)
                loop.send(None)
                message = Update(Status.WAITING)
            status = message.status
            if status is not Status.RUNNING or not loop.poll():
                server.publish(screen.draw(message))
    if status not in (Status.STOPPED, Status.FINISHED):
        server.publish(screen.draw(Update(Status.LOST)))
    time.sleep(_PARTING_TIME)
