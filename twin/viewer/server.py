"""viser's server, closed to all who do not know the address that we print.

viser has no login and checks no origin, so any site that is open in the operator's browser could
find its port and press its buttons. An origin check would not be enough: viser's own page can be
told by its query to take orders from another server. So the address holds a secret.
"""

import contextlib
import io
import secrets
from collections.abc import Callable
from dataclasses import replace
from http import HTTPStatus
from typing import Any

import viser
import websockets.asyncio.server as sockets
from websockets.http11 import Request, Response

from robots import TwinError

_HOST = "127.0.0.1"

_Answer = Callable[[sockets.ServerConnection, Request], Response | None]


class PrivateServer(viser.ViserServer):
    """Serves on the loopback interface, under a path that cannot be guessed.

    Attributes:
        url: Where to open it.
    """

    def __init__(self) -> None:
        secret, serve, guarded = secrets.token_urlsafe(16), sockets.serve, False

        def serve_guarded(*arguments: Any, process_request: _Answer, **options: Any) -> Any:
            nonlocal guarded
            guarded = True
            return serve(*arguments, process_request=_guard(process_request, secret), **options)

        # viser offers no hook of its own.
        sockets.serve = serve_guarded  # type: ignore[assignment, misc]
        try:
            with contextlib.redirect_stdout(io.StringIO()):
                super().__init__(_HOST, 0, "rehab-twin", verbose=False)
        finally:
            sockets.serve = serve  # type: ignore[misc]
        if not guarded:
            self.stop()
            raise TwinError(
                f"the page cannot be kept private with viser {viser.__version__}; run: "
                'pip install "viser==1.1.1"'
            )
        self.url = f"http://{_HOST}:{self.get_port()}/{secret}/"

    def request_share_url(self, verbose: bool = True) -> None:
        """Never open viser's tunnel to the internet, whatever a client asks."""

    def stop(self) -> None:
        """Stop serving, without a word on the console."""
        with contextlib.redirect_stdout(io.StringIO()):
            super().stop()


def _guard(answer: _Answer, secret: str) -> _Answer:
    """Pass on only the requests, for pages or for websockets, whose path begins with `secret`."""

    def guarded(connection: sockets.ServerConnection, request: Request) -> Response | None:
        given, _, rest = request.path.partition("?")[0].removeprefix("/").partition("/")
        if not secrets.compare_digest(given.encode(errors="replace"), secret.encode()):
            text = "Open the whole address that twin printed.\n"
            return connection.respond(HTTPStatus.FORBIDDEN, text)
        return answer(connection, replace(request, path=f"/{rest}"))

    return guarded
