"""The live page's own process. It draws what the loop sends, and sends back what is pressed."""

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
_SLIDER_STEPS = 200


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
        self.note = gui.add_text("Note", "", disabled=True, multiline=True, visible=False)
        self._page.add_plots(signals)

    def _add_slider(self, parameter: Parameter) -> None:
        gui, name = self._page.gui, parameter.key.removeprefix("controller.")
        start = parameter.low if parameter.start is None else parameter.start
        # The slider runs over shares of the range, since many gains span decades.
        slider = gui.add_slider(
            f"{name} = {start:g}",
            0,
            _SLIDER_STEPS,
            1,
            round(_SLIDER_STEPS * parameter.share(start)),
            marks=((0, f"{parameter.low:g}"), (_SLIDER_STEPS, f"{parameter.high:g}")),
        )

        def moved(_: object) -> None:
            value = parameter.rounded(parameter.at(slider.value / _SLIDER_STEPS))
            slider.label = f"{name} = {value:g}"
            self._send("set", {parameter.key: value})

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
                desk.note.value, desk.note.visible = content, True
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
