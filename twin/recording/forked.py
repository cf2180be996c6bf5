"""Recording from a real-time loop: the files are written by a process of their own."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

from robots import TwinError
from twin.loop.link import Link
from twin.loop.worker import Worker, portable
from twin.recording.recorder import Recorder
from twin.recording.stream import StreamWriter

if TYPE_CHECKING:
    from controllers import Controller
    from twin.rigs.rig import Rig

_MAX_BACKLOG = 64 << 20  # bytes, some two minutes of a run


class ForkedRecorder(Recorder):
    """Hands each cycle to a fork of itself, which writes the same files as any `Recorder`.

    If the loop's process is killed, the fork still writes every cycle that it was handed.
    """

    def __init__(self, folder: Path, rig: "Rig", controller: "Controller") -> None:
        super().__init__(folder, rig, controller, None, beside=True)
        self._thread = None
        files: list[StreamWriter | BinaryIO] = [*self._writers.values(), self._events]
        self._worker = Worker(self._serve, [file.fileno() for file in files])
        for file in files:
            file.close()

    def log(self, event: Mapping[str, Any]) -> None:
        """Write one event."""
        self._hand_over(dict(event))

    def close(self) -> None:
        """Wait until all is written."""
        link = self._worker.link
        with suppress(OSError):
            link.send(None)
            link.flush(None)
        while self._hear(None):
            pass
        self._worker.end()

    def _keep(self, row: tuple[Any, ...]) -> None:
        self._hand_over(row)

    def _hand_over(self, message: object) -> None:
        link = self._worker.link
        if self.error is not None:
            return
        with suppress(OSError):  # the fork has ended, which we hear next
            link.send(message)
        if link.poll():
            self._hear(0.0)
        elif link.backlog > _MAX_BACKLOG:
            self.error = TwinError("the disk is not keeping up")

    def _hear(self, timeout: float | None) -> bool:
        """Take the fork's next word, which is its error or None at the end. Say if more follows."""
        try:
            error = self._worker.link.recv(timeout)
        except EOFError:
            self.error = self.error or TwinError("the recorder's process has ended")
            return False
        self.error = self.error or error
        return error is not None

    def _serve(self, loop: Link) -> None:
        """Be the fork, and do what a plain `Recorder` does."""
        told = False
        try:
            while (message := loop.recv(None)) is not None:
                if isinstance(message, dict):
                    super().log(message)
                else:
                    super()._keep(message)
                if self.error is not None and not told:
                    loop.send(portable(self.error))
                    told = True
        finally:
            super().close()
        if self.error is not None:
            loop.send(portable(self.error))
        loop.send(None)
