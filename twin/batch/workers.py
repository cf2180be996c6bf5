"""Where jobs run: in processes of this machine, or on a Dask cluster."""

import os
import queue
import tempfile
import threading
import time
from concurrent.futures import BrokenExecutor, CancelledError, Future, ThreadPoolExecutor
from importlib.metadata import version
from typing import Any, Protocol

from robots.errors import InputError, TwinError, import_extra
from twin.batch.job import Job
from twin.batch.outcome import Outcome

_ATTEMPTS = 2  # a process may die through no fault of its job
_PATIENCE = 600.0  # s that any run is given, compilation included
_SLOWEST = 30.0  # s that each simulated second is given beyond that
_CONNECT_TIME = 10.0  # s
_FIRST_WORKER_TIME = 120.0  # s
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class Workers(Protocol):
    """Runs `count` jobs at a time."""

    count: int

    def submit(self, job: Job) -> Future[Outcome]:
        """Queue a job."""

    def outcome(self, future: Future[Outcome]) -> Outcome:
        """Return a finished job's outcome, which is `failed` if it took its worker down."""

    def close(self) -> None:
        """Drop whatever is unfinished."""


class Processes:
    """Each process has a pool of its own, so that its death costs one run and not all."""

    def __init__(self, count: int) -> None:
        self.count = count
        self._scratch = tempfile.TemporaryDirectory(prefix="twin-", ignore_cleanup_errors=True)
        self._threads = ThreadPoolExecutor(count, "batch")
        self._idle: queue.LifoQueue[Any] = queue.LifoQueue()
        self._pools: list[Any] = []
        self._lock = threading.Lock()
        self._closed = False

    def submit(self, job: Job) -> Future[Outcome]:
        """Queue a job."""
        return self._threads.submit(self._run, job)

    def outcome(self, future: Future[Outcome]) -> Outcome:
        """Return a finished job's outcome."""
        return future.result()

    def close(self) -> None:
        """End the processes."""
        with self._lock:
            self._closed = True
        self._threads.shutdown(wait=False, cancel_futures=True)
        for pool in self._pools:
            pool.shutdown(kill_workers=True)
        self._threads.shutdown()
        self._scratch.cleanup()

    def _run(self, job: Job) -> Outcome:
        limit = _PATIENCE + _SLOWEST * job.duration
        for _ in range(_ATTEMPTS):
            try:
                with self._lock:
                    if self._closed:
                        break
                    pool = self._start() if self._idle.empty() else self._idle.get()
                    future = pool.submit(job.run)
                outcome: Outcome = future.result(limit)
            except TimeoutError:
                pool.shutdown(kill_workers=True)
                return Outcome("failed", detail=f"the run was still not over after {limit:.0f} s")
            except BrokenExecutor:
                continue
            self._idle.put(pool)
            return outcome
        return Outcome("failed", detail="the run's process died, and so did a second one")

    def _start(self) -> Any:
        from joblib.externals.loky import ProcessPoolExecutor

        arguments = (os.getpid(), self._scratch.name)
        pool = ProcessPoolExecutor(1, initializer=_settle_in, initargs=arguments, env=_ONE_THREAD)
        self._pools.append(pool)
        return pool


def _settle_in(parent: int, scratch: str) -> None:
    """Keep a worker off its parent's stdout and out of reach of Ctrl-C, and end it with it."""

    def follow() -> None:
        while os.getppid() == parent:
            time.sleep(1.0)
        os._exit(1)

    os.dup2(2, 1)
    tempfile.tempdir = scratch
    if os.name == "posix":
        os.setpgid(0, 0)
        threading.Thread(target=follow, daemon=True).start()


class Cluster:
    """The workers of a Dask scheduler. It restarts the jobs of those that die."""

    def __init__(self, address: str) -> None:
        self._dask = import_extra("distributed", "cluster")
        self._address = address
        try:
            self._client = self._dask.Client(address, timeout=_CONNECT_TIME, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            raise InputError(
                f"--cluster {address}: no Dask scheduler answers ({error}); give the address "
                "that `dask scheduler` prints, such as tcp://127.0.0.1:8786"
            ) from None
        try:
            self.count = self._count_workers()
        except BaseException:
            self._client.close()
            raise
        self._executor = self._client.get_executor(pure=False)

    def submit(self, job: Job) -> Future[Outcome]:
        """Queue a job."""
        future: Future[Outcome] = self._executor.submit(Job.run, job)
        return future

    def outcome(self, future: Future[Outcome]) -> Outcome:
        """Return a finished job's outcome."""
        try:
            return future.result()
        except self._dask.KilledWorker:
            return Outcome("failed", detail="every worker that tried the run died")
        except (CancelledError, OSError) as error:
            raise TwinError(
                f"the Dask scheduler at {self._address} was lost ({type(error).__name__}); "
                "once it is back, repeat the command to resume"
            ) from None

    def close(self) -> None:
        """Withdraw the jobs, and leave the cluster running."""
        self._client.close()

    def _count_workers(self) -> int:
        where, ours = f"--cluster {self._address}", version("rehab-twin")
        try:
            self._client.wait_for_workers(1, timeout=_FIRST_WORKER_TIME)
        except TimeoutError:
            raise InputError(f"{where} has no workers; start some with `dask worker`") from None
        versions = self._client.run(version, "rehab-twin", on_error="return")
        for worker, theirs in versions.items():
            if theirs != ours:
                raise InputError(f"{where}: {worker} lacks rehab-twin {ours}; install it there")
        return len(versions)
