"""The loop's side of the live page.

The page has a process of its own. The tick never waits for it, and drops the frames that it has
no room for, so no browser, however slow, can hold the tick up.
"""

import multiprocessing
import socket
import tempfile
import time
from collections import deque
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

import numpy as np

from robots import InputError, Request, TwinError
from robots.errors import import_extra
from robots.interface import Array
from twin.loop.link import Link
from twin.loop.session import Session
from twin.outputs import fresh
from twin.rigs.rig import Rig
from twin.scenario.load import load_scenario
from twin.scenario.schema import Scenario
from twin.scenario.write import to_toml
from twin.sim.plant import SimPlant
from twin.tuning.parameters import Parameter
from twin.viewer.frame import FRAME_TIME, Frame, emg_sensor
from twin.viewer.messages import EFFORT, Begin, Change, End, Note, Save, ToPage

_EFFORT_RANGE = (0.0, 3.0)
_PARTING_TIME = 5.0  # s that the page is given to close


def _serve(*arguments: Any) -> None:
    from twin.viewer.desk import serve  # viser loads in the page's process alone

    serve(*arguments)


class Pace:
    """Slows a simulation to real time."""

    def __init__(self) -> None:
        self._began = time.monotonic()

    def wait(self, run_time: float) -> None:
        """Return once `run_time` s have passed since the start."""
        early = self._began + run_time - time.monotonic()
        self._began -= min(early, 0.0)  # after a slow stretch, do not race to catch up
        time.sleep(max(early, 0.0))


class LiveView:
    """Serves the page while in a `with` block. Give it to `execute` as its `view`.

    Attributes:
        url: Where the page is.
    """

    def __init__(self, scenario: Scenario, backend: str) -> None:
        import_extra("viser", "view")
        self._scenario = scenario
        self._wishes: deque[Change | Save] = deque()
        self._changes: dict[str, float] = {}
        self._emg: list[Array] = []
        self._session: Session | None = None
        self._plant: SimPlant | None = None
        self._next_frame, self._stop = 0.0, ""
        context = multiprocessing.get_context("spawn")
        near_end, far_end = socket.socketpair()
        self._page = Link(near_end)
        with tempfile.TemporaryDirectory() as folder:
            # As a file, so that the page need not import the user's controller.
            path = Path(folder) / "scenario.toml"
            path.write_text(to_toml(scenario), encoding="utf-8")
            self._process = context.Process(
                target=_serve, args=(far_end, path, backend), daemon=True
            )
            self._process.start()
            far_end.close()
            try:
                self.url: str = self._page.recv(None)
            except EOFError:
                raise TwinError("the live page did not start; see the message above") from None

    def attach(self, session: Session, rig: Rig, plant: SimPlant | None, folder: Path) -> None:
        """Take the run that is about to start. Without a `plant` it is on hardware."""
        self._session, self._rig, self._plant, self._folder = session, rig, plant, folder
        self._sensor = emg_sensor(rig.task.spec)
        controller, sliders = session.controller, []
        if plant is not None:
            for name, (low, high) in controller.tunable.items():
                start = getattr(controller.settings, name)
                sliders.append(Parameter(f"controller.{name}", low, high, start))
            sliders.append(Parameter(EFFORT, *_EFFORT_RANGE, rig.scenario.patient.effort))
        self._keys = {slider.key for slider in sliders}
        self._pace = Pace()
        self._post(Begin(dict(controller.signals), sliders))

    def watch(self, session: Session) -> None:
        """Be called after each cycle. A simulation is slowed to real time here."""
        self._listen(self._page)
        seen = session.observation
        if self._sensor is not None:
            self._emg.append(seen.sensors[self._sensor.name].samples)
        if seen.time < self._next_frame - 1e-9:
            return
        self._next_frame = seen.time + FRAME_TIME
        fault = session.supervisor.fault
        self._stop = f"{fault.cause}: {fault.detail}" if fault else ""
        emg, self._emg = np.concatenate(self._emg or [np.empty((0, 0))]), []
        with suppress(OSError):
            self._page.flush()
        if not self._page.backlog:
            self._post(Frame(seen.time, self._values(session), emg, self._stop))
        if self._plant is not None:
            while self._wishes:
                self._grant(session, self._plant, self._wishes.popleft())
            self._pace.wait(seen.time)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._post(End(self._stop))
        with suppress(OSError):
            self._page.flush(_PARTING_TIME)
        self._process.join(_PARTING_TIME)
        self._process.kill()
        self._process.join()
        self._page.close()

    def _values(self, session: Session) -> dict[str, float]:
        seen, monitor, spec = session.observation, session.supervisor.monitor, self._rig.task.spec
        values = {
            "clock.exercise": session.clock,
            "safety.state": float(session.supervisor.state),
            "safety.force": monitor.force,
        }
        pairs = [
            (session.controller.signals, session.telemetry),
            ([f"position.{joint}" for joint in spec.joints], seen.position.tolist()),
            *((s.channels, seen.sensors[s.name].samples[0]) for s in spec.sensors if not s.rate),
        ]
        if self._plant is not None:
            pairs.append((self._plant.truth_units, self._plant.truth().tolist()))
        for names, numbers in pairs:
            values.update(zip(names, numbers, strict=True))
        return values

    def _grant(self, session: Session, plant: SimPlant, wish: Change | Save) -> None:
        try:
            if isinstance(wish, Save):
                self._post(Note(f"Saved {self._save()}"))
            elif wish.key in self._keys:
                if wish.key == EFFORT:
                    plant.exert(wish.value)
                session.change({wish.key: wish.value})
                self._changes[wish.key] = wish.value
                self._post(Note(", ".join(f"{k} = {v:g}" for k, v in self._changes.items())))
        except (InputError, OSError) as error:
            self._post(Note(str(error)))

    def _save(self) -> Path:
        with fresh(self._folder / "saved.toml") as path:
            path.write_text(to_toml(load_scenario(self._scenario, self._changes)), encoding="utf-8")
        return path

    def _post(self, message: ToPage) -> None:
        with suppress(OSError):
            self._page.send(message)

    def _listen(self, page: Link) -> None:
        """Take what has come, without waiting for more."""
        with suppress(EOFError, OSError):
            while True:
                message = page.recv()
                if isinstance(message, Request):
                    if self._session is not None:
                        self._session.send(message)
                elif self._plant is not None:  # On hardware nothing else is heard.
                    self._wishes.append(message)
