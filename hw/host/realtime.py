"""Real-time priority, a core and locked memory for the loop's thread, where Linux allows them."""

import ctypes
import gc
import logging
import os
import re
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

from hw.clock import Clock, LockStepClock

PRIORITY = 40
"""Of SCHED_FIFO. It is below the 50 of interrupt threads, which deliver the devices' answers."""

_MCL_CURRENT, _MCL_FUTURE, _MCL_ONFAULT = 1, 2, 4
_STACK_ROOM = 64 << 20  # bytes; a locked stack that grew past the limit would end the process

_cores_of_forks: set[int] = set()  # while the loop keeps to one


@contextmanager
def real_time(clock: Clock) -> Iterator[list[str]]:
    """Give the calling thread what the system allows, and take it all back afterwards.

    Yields what was refused, each with its remedy. In lock-step nothing is asked for.
    """
    with ExitStack() as undo:
        refused = []
        if isinstance(clock, LockStepClock):
            pass
        elif sys.platform != "linux":
            refused.append("real-time priority, a core and locked memory (they need Linux)")
        else:
            if not _lock_memory(undo):
                refused.append("locked memory (needs `memlock unlimited`)")
            # An ordinary thread that cannot leave a busy core would only wait longer.
            if not _raise_priority(undo, PRIORITY):
                refused.append(f"real-time priority and a core (need `rtprio {PRIORITY}`)")
            elif not _take_core(undo):
                refused.append("a core of its own (needs two cores)")
        yield refused


@contextmanager
def priority(level: int = PRIORITY) -> Iterator[bool]:
    """Give the calling thread real-time priority alone, and yield whether that was allowed.

    Unlike a core, priority is inherited by nothing, so libraries may start their threads here.
    """
    with ExitStack() as undo:
        yield sys.platform == "linux" and _raise_priority(undo, level)


@contextmanager
def frozen_heap() -> Iterator[None]:
    """Keep the garbage collector from walking the libraries' many objects again and again."""
    ours = not gc.get_freeze_count()
    if ours:
        gc.freeze()
    try:
        yield
    finally:
        if ours:
            gc.unfreeze()


@cache
def warn_once(*refused: str) -> None:
    """Warn of what `real_time` was refused, once in a process however many trials it runs."""
    if refused:
        logging.getLogger(__name__).warning(
            "WARNING: the control loop runs without %s. Other programs can stall it, which may "
            "stop the run. Close them, or see 'Real time' in docs/hardware.md",
            ", and without ".join(refused),
        )


def _raise_priority(undo: ExitStack, level: int) -> bool:
    import resource

    policy, before = os.sched_getscheduler(0), os.sched_getparam(0)
    wanted = [level, min(level, resource.getrlimit(resource.RLIMIT_RTPRIO)[0])]
    if before.sched_priority:  # The user has chosen one, as with chrt.
        wanted = [before.sched_priority]
    for each in wanted:
        with suppress(OSError):
            # With this flag the kernel starts our new threads and children at ordinary priority.
            fifo = os.SCHED_FIFO | os.SCHED_RESET_ON_FORK
            os.sched_setscheduler(0, fifo, os.sched_param(each))
            undo.callback(_restore_priority, policy, before)
            return True
    return False


def _restore_priority(policy: int, before: "os.sched_param") -> None:
    try:
        os.sched_setscheduler(0, policy, before)
    except PermissionError:  # Only a privileged user may clear the flag.
        os.sched_setscheduler(0, policy | os.SCHED_RESET_ON_FORK, before)


def _take_core(undo: ExitStack) -> bool:
    """Keep to the last core allowed, since the first serves most interrupts."""
    cores, profiler = os.sched_getaffinity(0), threading.getprofile()
    if (os.cpu_count() or 1) < 2:
        return False
    try:
        os.sched_setaffinity(0, {max(cores)})
    except OSError:
        return False
    undo.callback(os.sched_setaffinity, 0, cores)

    # The kernel has no flag that keeps affinity from being inherited. Python calls a profile
    # function first thing in each new thread.
    def leave_core(*_: Any) -> None:
        os.sched_setaffinity(0, cores)
        sys.setprofile(profiler)

    threading.setprofile(leave_core)
    undo.callback(threading.setprofile, profiler)
    _cores_of_forks.update(cores)
    undo.callback(_cores_of_forks.clear)
    return True


def _leave_core_after_fork() -> None:
    if _cores_of_forks:
        os.sched_setaffinity(0, _cores_of_forks)


if sys.platform == "linux":
    os.register_at_fork(after_in_child=_leave_core_after_fork)


def _lock_memory(undo: ExitStack) -> bool:
    """Lock each page once it is used. Locking all that is mapped would take gigabytes."""
    import resource

    if _bytes("VmLck"):  # The program has locked memory itself, and we could not restore that.
        return True
    limit, size = resource.getrlimit(resource.RLIMIT_MEMLOCK)[0], _bytes("VmSize")
    flags = _MCL_CURRENT | _MCL_ONFAULT
    # Under a limit, locking future memory would make an allocation fail in mid-run. A process
    # that is over its limit already is granted the lock only if the limit does not bind it.
    if limit == resource.RLIM_INFINITY or size > limit + _STACK_ROOM:
        flags |= _MCL_FUTURE
    elif size + _STACK_ROOM > limit:
        return False
    libc = ctypes.CDLL(None)
    if libc.mlockall(flags):
        return False
    undo.callback(libc.munlockall)
    return True


def _bytes(key: str) -> int:
    found = re.search(rf"^{key}:\s*(\d+) kB", Path("/proc/self/status").read_text(), re.M)
    return 1024 * int(found[1]) if found else 0
