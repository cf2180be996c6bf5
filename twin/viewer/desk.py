"""The live page's own process. It draws what the loop sends, and sends back what is pressed."""

import html
import math
import signal
import threading
import time
from collections.abc import Mapping, Sequence
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from robots import Request
from twin.rigs.rig import build_rig
from twin.scenario.load import read_stored
from twin.tuning.parameters import Parameter
from twin.viewer.frame import Frame
from twin.viewer.page import Page

_REDRAW_TIME = 0.08  # s
_SILENCE = 1.0  # s without a frame after which the picture can no longer be trusted
_LEAST_STEPS = 50  # of a slider


class _Desk:
    """The operator's controls."""

    def __init__(self, page: Page, loop: Connection) -> None:
        self._page, self._loop, self._lock = page, loop, threading.Lock()

    def add_controls(self, signals: Mapping[str, str], sliders: Sequence[Parameter]) -> None:
        gui = self._page.gui
        gui.add_button("Stop", color="red").on_click(lambda _: self._send("request", Request.STOP))
        buttons = gui.add_button_group("Exercise", ["Pause", "Resume", "Release"])
        buttons.on_click(lambda _: self._send("request", Request(buttons.value.lower())))
        for parameter in sliders:
            self._add_slider(parameter)
        if sliders:
            gui.add_button("Save as scenario").on_click(lambda _: self._send("save", None))
        self.note = gui.add_html("")
        self._page.add_plots(signals)

    def _add_slider(self, parameter: Parameter) -> None:
        name, low, high = parameter.key.removeprefix("controller."), parameter.low, parameter.high
        start = min(max(low if parameter.start is None else parameter.start, low), high)
        # A gain that spans decades slides by its exponent.
        logarithmic = parameter.logarithmic
        first, last, place = (
            math.log10(v) if logarithmic else float(v) for v in (low, high, start)
        )
        slider = self._page.gui.add_slider(
            f"log10 {name}" if logarithmic else name,
            round(first, 3),
            round(last, 3),
            10.0 ** math.floor(math.log10((last - first) / _LEAST_STEPS)),
            round(place, 3),
            marks=((round(first, 3), f"{low:g}"), (round(last, 3), f"{high:g}")),
        )

        def moved(_: object) -> None:
            share = (slider.value - first) / (last - first)
            self._send("set", {parameter.key: parameter.rounded(parameter.at(share))})

        slider.on_update(moved)

    def _send(self, kind: str, content: Any) -> None:
        with self._lock:
            self._loop.send((kind, content))


def serve(loop: Connection, scenario: Path, backend: str) -> None:
    """Serve until the loop closes its end."""
    # Ctrl-C reaches this process too, and the page should show the stop that follows.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    page = Page(build_rig(read_stored(scenario)), backend)
    desk = _Desk(page, loop)
    loop.send(("ready", page.url))
    frames: list[Frame] = []
    drawn = 0.0
    try:
        while True:
            if not loop.poll(_SILENCE):
                page.say("No data from the loop")
                continue
            kind, content = loop.recv()
            if kind == "controls":
                desk.add_controls(*content)
            elif kind == "note":
                desk.note.content = f'<p style="margin: 4px 12px">{html.escape(content)}</p>'
            elif kind == "end":
                break
            else:
                frames.append(content)
            if frames and not loop.poll() and time.monotonic() - drawn > _REDRAW_TIME:
                page.show(frames)
                frames, drawn = [], time.monotonic()
        page.say("The run has ended", detail=content)
    except (EOFError, OSError):
        page.say("The run was killed", "#c0392b")
    time.sleep(2 * _REDRAW_TIME)  # for the last words to reach the browser
    page.close()
