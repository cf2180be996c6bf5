"""The part of the page that a live run and a playback share: status, stage and plots."""

import html
from collections import deque
from collections.abc import Mapping, Sequence

import numpy as np
import viser
from viser import uplot

from robots.interface import Array
from twin.rigs.rig import Rig
from twin.safety.supervisor import State
from twin.viewer.frame import FRAME_TIME, Frame, emg_sensor, shown_signals
from twin.viewer.server import PrivateServer
from twin.viewer.stage import Stage

WINDOW = round(10.0 / FRAME_TIME)  # frames that the plots show
REDRAW_TIME = 0.08  # s
GREY, RED = "#5b6877", "#c0392b"

_AMBER = "#b07d00"
_COLOURS = ("#1f77b4", "#ff7f0e", "#2ca02c", "#9467bd")
_STATES = {
    State.APPROACH: ("Moving to the start", "#1f5f9e"),
    State.RUN: ("Running", "#2e8b57"),
    State.PAUSE: ("Paused", _AMBER),
    State.HOLD: ("Stopped: holding the limb", RED),
    State.RELEASE: ("Letting the limb down", _AMBER),
    State.YIELD: ("Stopped: giving way", RED),
    State.BRAKE: ("Stopped: drives halted", RED),
}


class Page:
    """Shows one rig in the browser.

    Attributes:
        url: Where to open it.
        gui: For adding controls, which stand between the status and the plots.
    """

    def __init__(self, rig: Rig, backend: str) -> None:
        self._server = server = PrivateServer()
        self.url, self.gui = server.url, server.gui
        self.gui.configure_theme(control_width="large", show_logo=False, show_share_button=False)
        self.gui.main_panel.dock_right()
        self._rig, self._title = rig, f"{rig.scenario.name} on {backend}"
        self._status = self.gui.add_html("")
        self.say("Starting")
        self._stage = Stage(server, rig)
        self._history: deque[Frame] = deque(maxlen=WINDOW)
        self._plots: dict[str, viser.GuiUplotHandle] = {}
        self._signal: viser.GuiDropdownHandle[str] | None = None
        self._labels: dict[str, str] = {}
        self._emg_scale = 1.0

    def add_plots(self, signals: Mapping[str, str]) -> None:
        """Add the plots of force, of EMG, and of a choice of the controller's signals."""
        self._add_plot("force", "Interaction force [N]", ["force", "limit"])
        if sensor := emg_sensor(self._rig.task.spec):
            names = [name.removeprefix("emg.") for name in sensor.channels[: len(_COLOURS)]]
            self._emg_scale = 1e6 if sensor.units[0] == "V" else 1.0
            self._add_plot("emg", "EMG [µV]" if sensor.units[0] == "V" else "EMG [counts]", names)
        if signals:
            labels = {name: f"{name} [{unit}]" for name, unit in signals.items()}
            self._labels = {label: name for name, label in labels.items()}
            first = labels[shown_signals(signals)[0]]
            self._signal = self.gui.add_dropdown(
                "Controller", list(self._labels), initial_value=first
            )
            self._add_plot("signal", None, ["value"])

    def say(self, headline: str, colour: str = GREY, detail: str = "") -> None:
        """Set the status."""
        self._status.content = (
            f'<div style="padding: 4px 12px 10px">{html.escape(self._title)}<div style="color: '
            f'{colour}; font-size: 1.3em; font-weight: 600">{html.escape(headline)}</div>'
            f"{html.escape(detail)}</div>"
        )

    def show(self, frames: Sequence[Frame], *, afresh: bool = False) -> None:
        """Add frames to the plots, and pose the stage at the last."""
        if afresh:
            self._history.clear()
        self._history.extend(frames)
        last = self._history[-1]
        headline, colour = _STATES[State(int(last.values["safety.state"]))]
        with self._server.atomic():
            self.say(f"{headline}, {last.time:.1f} s", colour, last.stop)
            self._stage.show(last.values)
            self._draw_plots()

    def close(self) -> None:
        """Send what is queued, and stop serving."""
        self._server.flush()
        self._server.stop()
        self._stage.close()

    def _add_plot(self, key: str, title: str | None, names: Sequence[str]) -> None:
        # Raw EMG fills its plot, so each channel must show through the next.
        colours = [colour + "99" for colour in _COLOURS] if key == "emg" else _COLOURS
        lines = [uplot.Series(label=n, stroke=c) for n, c in zip(names, colours, strict=False)]
        self._plots[key] = self.gui.add_uplot(
            tuple(np.zeros(1) for _ in range(1 + len(lines))),
            (uplot.Series(label="time [s]"), *lines),
            title=title,
            scales={"x": uplot.Scale(time=False)},
            # In px. With the default spacing, so low a plot gets a single label and no scale.
            axes=(uplot.Axis(size=34), uplot.Axis(space=16)),
            legend=uplot.Legend(show=len(lines) > 1, live=False),
            height=120,
            padding=(10, 10, 0, 0),  # px; or the top label is cut off
        )

    def _draw_plots(self) -> None:
        history = self._history
        times = np.array([frame.time for frame in history])

        def channel(name: str) -> Array:
            return np.nan_to_num([frame.values[name] for frame in history])

        limit = np.full(len(times), self._rig.scenario.safety.max_force)
        self._plots["force"].data = (times, channel("safety.force"), limit)
        if self._signal is not None:
            self._plots["signal"].data = (times, channel(self._labels[self._signal.value]))
        heard = [frame for frame in history if len(frame.emg)]
        if heard and "emg" in self._plots:
            # Each frame's lowest and highest sample, which at this scale draws as the raw signal.
            ends = np.array([f(frame.emg, axis=0) for frame in heard for f in (np.min, np.max)])
            stamps = np.array([f.time - early for f in heard for early in (FRAME_TIME / 2, 0)])
            self._plots["emg"].data = (stamps, *(self._emg_scale * ends.T[: len(_COLOURS)]))
