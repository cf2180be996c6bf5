"""The loop's side of the patient's page. It only sends, and never waits during a run."""

import logging
import multiprocessing
import os
import secrets
import socket
import time
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

from robots import InputError, TwinError
from twin.loop.link import Link
from twin.loop.session import Session
from twin.rigs.display import Moment
from twin.rigs.rig import Rig
from twin.safety.supervisor import State
from twin.scenario.schema import Scenario
from twin.scenario.write import to_toml
from twin.sim.plant import SimPlant
from twin.viewer.frame import FRAME_TIME
from twin.viewer.live import Pace
from twin.viewer.patient.messages import Status, Trial, Update

_LOOPBACK = "127.0.0.1"
_PREPARING_TIME = 60.0  # s that the page is given to lay out a trial
_PARTING_TIME = 2.0  # s that it is given to close
_READING_TIME = 3.0  # s for which a prompt stands, at least
_STATUS = {State.APPROACH: Status.STARTING, State.RUN: Status.RUNNING}


def _serve(*arguments: Any) -> None:
    from twin.viewer.patient.server import serve

    serve(*arguments)


class PatientView:
    """Serves the page while in a `with` block. Call `announce` before each run.

    Attributes:
        url: Where the page is.
    """

    def __init__(self, address: str = "0") -> None:
        """Listen at `[HOST:]PORT`. Port 0 is any free one, under a path that cannot be guessed."""
        host, port = _parse(address)
        root = "/" if port else f"/{secrets.token_urlsafe(16)}/"
        near_end, far_end = socket.socketpair()
        self._page = Link(near_end)
        with far_end, _listen(host, port, address) as listener:
            name = socket.gethostname() if host == "0.0.0.0" else listener.getsockname()[0]
            self.url = f"http://{name}:{listener.getsockname()[1]}{root}"
            self._process = multiprocessing.get_context("spawn").Process(
                target=_serve, args=(far_end, listener, root), daemon=True
            )
            self._process.start()
        self._status = Status.WAITING
        self._announced = self._silent = False
        self._completed = Status.FINISHED

    def announce(
        self,
        scenario: Scenario,
        prompt: str = "",
        *,
        hint: str = "",
        free: bool = False,
        left: int | None = None,
    ) -> None:
        """Have the page lay out the next run, and give the time to read any prompt. See `Trial`."""
        try:
            self._page.send(Trial(to_toml(scenario), prompt, hint, free, left))
            self._page.flush(0.0 if self._silent else _PREPARING_TIME)
            self._page.recv(0.0 if self._silent else _PREPARING_TIME)
        except (EOFError, OSError):
            if not self._announced:
                raise TwinError("the patient's page did not start; see the message above") from None
            if not self._silent:
                logging.getLogger(__name__).warning(
                    "the patient's page does not answer; tell the patient what to do"
                )
            self._silent = True
        self._announced = True
        self._completed = Status.RESTING if left and left > 1 else Status.FINISHED
        self._status = Status.WAITING
        if prompt:
            time.sleep(_READING_TIME)

    def attach(self, session: Session, rig: Rig, plant: SimPlant | None, folder: Path) -> None:
        """Take the run that is about to start. With a `plant`, it is slowed to real time."""
        self._duration = rig.scenario.duration
        self._pace = Pace() if plant is not None else None
        self._next_frame = 0.0
        self._send(Update(Status.STARTING))

    def watch(self, session: Session) -> None:
        """Be called after each cycle. A change of status is sent at once."""
        seen, supervisor = session.observation, session.supervisor
        if supervisor.fault:
            status = Status.RELEASING if supervisor.state is State.RELEASE else Status.STOPPED
        elif session.done:
            status = self._completed
        else:
            status = _STATUS.get(supervisor.state, Status.PAUSED)
        if status is self._status and seen.time < self._next_frame - 1e-9:
            return
        self._next_frame = seen.time + FRAME_TIME
        moment = None
        if status in (Status.RUNNING, Status.PAUSED):
            signals = dict(zip(session.controller.signals, session.telemetry, strict=True))
            moment = Moment(session.cue, self._duration - session.clock, seen.position, signals)
        self._send(Update(status, moment))
        if self._pace is not None:
            self._pace.wait(seen.time)

    def detach(self, completed: bool) -> None:
        """Be told that the robot is at rest, and whether the exercise ran to its end."""
        self._send(Update(self._completed if completed else Status.STOPPED))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._status is not Status.FINISHED:
            self._send(Update(Status.STOPPED))
        with suppress(OSError):
            self._page.flush(_PARTING_TIME)
        self._page.close()
        self._process.join(_PARTING_TIME)
        self._process.kill()
        self._process.join()

    def _send(self, update: Update) -> None:
        """Send an update. While the page is not reading, only a change of status is kept for it."""
        with suppress(OSError):
            self._page.flush()
            if update.status is not self._status or not self._page.backlog:
                self._page.send(update)
        self._status = update.status


def _parse(address: str) -> tuple[str, int]:
    host, _, port = address.rpartition(":")
    if not (port.isascii() and port.isdigit() and int(port) < 2**16) or ":" in host or "/" in host:
        raise InputError(
            f"--patient-page {address}: give a port such as 8100, or this computer's IPv4 address "
            "and a port, such as 127.0.0.1:8100"
        )
    return host or _LOOPBACK, int(port)


def _listen(host: str, port: int, address: str) -> socket.socket:
    try:
        return socket.create_server((host, port))
    except (OSError, TypeError, UnicodeError) as error:
        number = getattr(error, "errno", None)
        reason = os.strerror(number) if number and number > 0 else "unknown host"
        raise InputError(
            f"--patient-page {address}: cannot listen there ({reason}); choose a free port on an "
            "address of this computer"
        ) from None
