"""Reading a binary file in a child process, with limits on its memory and processor time.

A wrong length in a header can make a format's library allocate without bound, loop or crash, and
partly in native code, where no exception reaches us.
"""

import faulthandler
import os
import pickle
import resource
import signal
import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO, TypeVar

from robots.errors import InputError

BASE_MEMORY = 400 * 2**20  # bytes, for a file of any size
MEMORY_PER_BYTE = 100  # compressed small integers grow this much as doubles
BASE_TIME = 2.5  # s of processor time
_PATIENCE = 50  # times the processor time that a slow disk or a busy machine may take

Result = TypeVar("Result")


def isolated(read: Callable[[], Result], path: Path, form: str, size: int, pace: float) -> Result:
    """Return what `read` returns. Any failure of it becomes an `InputError`.

    Args:
        read: The work.
        path: The file, for messages.
        form: The name of its format.
        size: Its size in bytes.
        pace: The processor time in s that the format may take for each MB.
    """
    memory = BASE_MEMORY + MEMORY_PER_BYTE * size
    seconds = BASE_TIME + pace * size / 1e6
    reading, writing = os.pipe()
    with warnings.catch_warnings():
        # About other threads, which hold nothing that the child uses.
        warnings.simplefilter("ignore", DeprecationWarning)
        child = os.fork()
    if not child:
        try:
            os.close(reading)
            with os.fdopen(writing, "wb") as pipe:
                _limit(memory, seconds)
                _serve(read, pipe, memory)
        finally:
            os._exit(0)
    os.close(writing)
    try:
        with os.fdopen(reading, "rb") as answer:
            # Our own child wrote this pickle. The user's file is never unpickled.
            result, failure = pickle.load(answer)
    except (EOFError, pickle.UnpicklingError):
        failure = "its library crashed"
    except BaseException:
        os.kill(child, signal.SIGKILL)
        raise
    finally:
        status = os.waitpid(child, 0)[1]
    if failure is None:
        return result
    if isinstance(failure, InputError):
        raise failure
    if os.WIFSIGNALED(status) and os.WTERMSIG(status) in (signal.SIGPROF, signal.SIGALRM):
        failure = f"it takes over the limit of {seconds:.3g} s for a file of its size"
    raise InputError(
        f"{path} cannot be read as {form} ({failure}); it may be cut short or altered, so copy "
        "or export it again, or export it as CSV"
    )


def _limit(memory: int, seconds: float) -> None:
    with suppress(OSError, ValueError):  # only Linux tells the present size and enforces the limit
        used = int(Path("/proc/self/statm").read_text().split()[5]) * resource.getpagesize()
        soft, hard = resource.getrlimit(resource.RLIMIT_DATA)
        if soft == resource.RLIM_INFINITY or used + memory < soft:
            resource.setrlimit(resource.RLIMIT_DATA, (used + memory, hard))
    for timer, alarm, time in (
        (signal.ITIMER_PROF, signal.SIGPROF, seconds),
        (signal.ITIMER_REAL, signal.SIGALRM, _PATIENCE * seconds),
    ):
        signal.signal(alarm, signal.SIG_DFL)
        signal.setitimer(timer, time)
    # The parent says what went wrong: no core file, and nothing on the terminal.
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    faulthandler.disable()
    warnings.simplefilter("ignore")
    for stream in (1, 2):
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream)


def _serve(read: Callable[[], object], pipe: BinaryIO, memory: int) -> None:
    """Send the pair of the result and the failure, of which one is None."""
    answer: tuple[object, InputError | str | None]
    try:
        answer = read(), None
    except InputError as error:
        answer = None, error
    except MemoryError:
        answer = None, f"it asks for over the limit of {memory / 1e6:,.0f} MB for its size"
    except BaseException as error:  # these libraries raise all kinds, and Rust panics
        answer = None, " ".join(str(error).split())[:200] or type(error).__name__
    signal.setitimer(signal.ITIMER_PROF, 0)
    pickle.dump(answer, pipe, protocol=5)
