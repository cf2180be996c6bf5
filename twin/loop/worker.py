"""A process that works beside a real-time loop, and shares no interpreter lock with it.

It is a fork, so it starts in milliseconds with the rig and the decoders as they are. A fresh
interpreter would take seconds for each trial, and would run the user's script a second time.
"""

import gc
import os
import pickle
import signal
import socket
import sys
import traceback
import warnings
from collections.abc import Callable, Collection
from contextlib import suppress
from pathlib import Path

from twin.loop.link import Link

CAN_FORK = sys.platform == "linux"
"""Elsewhere a fork is unsafe or absent, and threads do the work."""


class Worker:
    """Runs a function in a child, which ends when the function does or the loop's process dies.

    Attributes:
        link: To the function's own end.
        pid: The child's process id.
    """

    def __init__(self, work: Callable[[Link], None], files: Collection[int] = ()) -> None:
        """Start `work`. Of our open descriptors it keeps only `files` and the standard outputs."""
        near_end, far_end = socket.socketpair()
        # These reach the whole process group, and the child must outlast the stop that follows.
        mask = signal.pthread_sigmask(
            signal.SIG_BLOCK, {signal.SIGINT, signal.SIGTERM, signal.SIGHUP}
        )
        try:
            with warnings.catch_warnings():
                # Of other threads' locks, which the child does not take.
                warnings.simplefilter("ignore", DeprecationWarning)
                self.pid = os.fork()
            if not self.pid:
                _run(work, far_end, {1, 2, far_end.fileno(), *files})
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
            far_end.close()
        self.link = Link(near_end)
        self._ended = False

    def end(self) -> None:
        """End the child, whatever it is doing. May be called twice."""
        if not self._ended:
            self._ended = True
            self.link.close()
            with suppress(ProcessLookupError, ChildProcessError):
                os.kill(self.pid, signal.SIGKILL)
                os.waitpid(self.pid, 0)


def portable(error: Exception) -> Exception:
    """Return an exception, or its words if it would not survive the way to another process."""
    try:
        pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")
    return error


def _run(work: Callable[[Link], None], end: socket.socket, keep: Collection[int]) -> None:
    """Be the child. It never returns, so that it runs none of the parent's cleaning up."""
    try:
        gc.freeze()  # A device's finaliser must not run here.
        # A port that stayed open here would stay locked after the loop's process had died.
        nothing = os.open(os.devnull, os.O_RDWR)
        for number in {int(path.name) for path in Path("/proc/self/fd").iterdir()} - {*keep}:
            os.dup2(nothing, number)
        if os.sched_getparam(0).sched_priority:  # as when the command was started with chrt
            os.sched_setscheduler(0, os.SCHED_OTHER, os.sched_param(0))
        with suppress(EOFError, ConnectionError):
            work(Link(end))
    except BaseException:
        os.write(2, traceback.format_exc().encode())
    finally:
        os._exit(0)
