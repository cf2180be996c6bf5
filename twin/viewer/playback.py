"""Playing a recording back in the page."""

import time
from collections.abc import Callable

import numpy as np

from robots import InputError
from robots.interface import Array
from twin.recording.run import SCENARIO, Run
from twin.recording.stream import TIME
from twin.rigs.rig import build_rig
from twin.scenario.load import read_stored
from twin.viewer.frame import FRAME_TIME, Frame, emg_sensor
from twin.viewer.page import REDRAW_TIME, WINDOW, Page


class Reel:
    """A recording as frames.

    Attributes:
        rig: Its scenario, laid out.
        signals: The controller's own channels, with their units.
        times: The time of each frame, s.
    """

    def __init__(self, run: Run) -> None:
        robot = run.streams.get("robot")
        if run.header.get("kind") != "run" or robot is None or not len(robot):
            raise InputError(f"{run.folder} holds no robot's motion to play; leave out --view")
        self.rig = build_rig(read_stored(run.folder / SCENARIO))
        names = list(robot.units)
        # The recorder puts them between the supervisor's channels and the tool's.
        own = names[names.index("age.joints") + 1 : names.index("tool.x")]
        self.signals = {name: robot.units[name] for name in own}
        every = max(1, round(FRAME_TIME * robot.rate))
        self._columns: dict[str, Array] = {}
        for stream in (run.streams[name] for name in ("truth", "robot") if name in run.streams):
            kept, passed = [], 0
            for block in stream.blocks(TIME, *stream.units):
                kept.append(block[-passed % every :: every].copy())
                passed += len(block)
            self._columns |= dict(zip((TIME, *stream.units), np.concatenate(kept).T, strict=True))
        self.times = self._columns[TIME][: min(map(len, self._columns.values()))]
        sensor = emg_sensor(self.rig.task.spec)
        self._emg, self._heard = np.empty((0, 0)), np.zeros(len(self.times) + 1, int)
        if sensor and sensor.name in run.streams:
            self._emg = run.streams[sensor.name].read(*sensor.channels)
            self._heard[1:] = np.cumsum(run[f"count.{sensor.name}"])[::every][: len(self.times)]
        self._stops = [(-np.inf, "")]  # from when each text stands: a stop's first cause, or none
        for event in run.events:
            if event["kind"] == "resume":
                self._stops.append((event["time"], ""))
            elif event["cause"] and not self._stops[-1][1]:
                self._stops.append((event["time"], f"{event['cause']}: {event['detail']}"))

    def frame(self, index: int) -> Frame:
        """Return one frame."""
        now = float(self.times[index])
        values = {name: column[index] for name, column in self._columns.items()}
        emg = self._emg[self._heard[index] : self._heard[index + 1]]
        return Frame(now, values, emg, [text for at, text in self._stops if at <= now][-1])


def play(run: Run, announce: Callable[[str], None]) -> None:
    """Serve a recording until Ctrl-C. `announce` is told the page's address."""
    reel = Reel(run)
    page, end = Page(reel.rig, f"{run.header['backend']}, recorded"), float(reel.times[-1])
    playing = page.gui.add_checkbox("Play", True)
    speed = page.gui.add_dropdown("Speed", ["0.25", "1", "4"], initial_value="1")
    slider = page.gui.add_slider("Time [s]", 0.0, max(round(end, 2), FRAME_TIME), 0.01, 0.0)
    page.add_plots(reel.signals)
    announce(page.url)
    now, shown, written, before = 0.0, -1, 0.0, time.monotonic()
    try:
        while True:
            time.sleep(REDRAW_TIME)
            elapsed, before = time.monotonic() - before, time.monotonic()
            if slider.value != written:  # the user has moved it
                now = written = slider.value
            elif playing.value:
                now = 0.0 if now >= end else min(end, now + elapsed * float(speed.value))
                written = round(now, 2)
                slider.value = written  # type: ignore[misc]  # viser's setter is mistyped
            index = min(int(np.searchsorted(reel.times, now)), len(reel.times) - 1)
            first = max(0, index + 1 - WINDOW)
            follows = first <= shown <= index
            start = shown + 1 if follows else first
            page.show([reel.frame(i) for i in range(start, index + 1)], afresh=not follows)
            shown = index
    except KeyboardInterrupt:
        pass
    finally:
        page.close()
