"""A decoder's jobs: done on the spot, on a thread, or in a process."""

from collections.abc import Callable, Mapping
from concurrent.futures import Future
from contextlib import suppress
from functools import partial

import numpy as np

from robots import TwinError
from robots.interface import Array
from twin.loop.link import Link
from twin.loop.worker import Worker, portable


class Finished:
    """A job that was run on the spot. It answers like a `Future`, without that one's locks."""

    def __init__(self, job: Callable[[], Array | None]) -> None:
        self._result: Array | None = None
        self._error: Exception | None = None
        try:
            self._result = job()
        except Exception as error:
            self._error = error

    def done(self) -> bool:
        return True

    def exception(self) -> Exception | None:
        return self._error

    def result(self) -> Array | None:
        return self._result


class Remote:
    """A decoder in a process of its own. It answers like the `Future` of its oldest job."""

    def __init__(self, decode: Callable[[Mapping[str, Array]], Array | None]) -> None:
        self._worker = Worker(partial(self._serve, decode))
        self._answer: Array | Exception | None = None

    def submit(self, new: Mapping[str, Array]) -> "Remote":
        with suppress(OSError):  # `done` will find that it has ended
            self._worker.link.send(new)
        return self

    def done(self) -> bool:
        """Take the next answer if it has come, for `exception` and `result`."""
        with suppress(OSError):
            self._worker.link.flush()
        try:
            self._answer = self._worker.link.recv()
        except BlockingIOError:
            return False
        except EOFError:
            self._answer = TwinError("the decoder's process has ended")
        return True

    def exception(self) -> Exception | None:
        return self._answer if isinstance(self._answer, Exception) else None

    def result(self) -> Array | None:
        if not isinstance(self._answer, np.ndarray):
            return None
        self._answer.setflags(write=False)
        return self._answer

    def end(self) -> None:
        self._worker.end()

    @staticmethod
    def _serve(decode: Callable[[Mapping[str, Array]], Array | None], loop: Link) -> None:
        while True:
            job = Finished(partial(decode, loop.recv(None)))
            error = job.exception()
            loop.send(job.result() if error is None else portable(error))
            loop.flush(None)


Job = Future[Array | None] | Finished | Remote
