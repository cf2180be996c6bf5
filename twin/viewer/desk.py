"""The live page's own process. It draws what the loop sends, and sends back what is pressed."""

import html
import math
import signal
import socket
import time
from pathlib import Path

from robots import Request
from twin.loop.link import Link
from twin.rigs.rig import build_rig
from twin.scenario.load import read_stored
from twin.tuning.parameters import Parameter
from twin.viewer.frame import Frame
from twin.viewer.messages import EFFORT, Begin, Change, End, Note, Save, ToLoop
from twin.viewer.page import GREY, RED, REDRAW_TIME, Page

_SILENCE = 1.0  # s without a frame after which the picture can no longer be trusted
_LEAST_STEPS = 50  # of a slider
_WIDEST_RATIO = 100  # of a slider's ends, beyond which it slides by the exponent
_HINTS = {EFFORT: "Acts only while the patient works, so not with patient.protocol = PT."}


class _Desk:
    """The operator's controls.

    Their callbacks are coroutines, which viser runs one by one in the order of the presses.
    """

    def __init__(self, page: Page, loop: Link, begin: Begin) -> None:
        self._gui, self._loop = page.gui, loop
        self._add_button("Stop", Request.STOP, red=True)
        buttons = self._gui.add_button_group("Exercise", ["Pause", "Resume", "Release"])

        @buttons.on_click
        async def pressed(_: object) -> None:
            loop.send(Request(buttons.value.lower()))

        for parameter in begin.sliders:
            self._add_slider(parameter)
        if begin.sliders:
            self._add_button("Save as scenario", Save())
        self._note = self._gui.add_html("")
        page.add_plots(begin.signals)

    def note(self, text: str) -> None:
        style = "margin: 4px 12px; font-size: 0.8em; overflow-wrap: anywhere"
        self._note.content = f'<p style="{style}">{html.escape(text)}</p>'

    def _add_button(self, label: str, message: ToLoop, *, red: bool = False) -> None:
        @self._gui.add_button(label, color="red" if red else None).on_click
        async def pressed(_: object) -> None:
            self._loop.send(message)

    def _add_slider(self, parameter: Parameter) -> None:
        start = parameter.low if parameter.start is None else parameter.start
        # The slider must show the truth, even of a scenario that lies outside the usual range.
        low, high = min(parameter.low, start), max(parameter.high, start)
        by_exponent = low > 0 and high > _WIDEST_RATIO * low
        places = [math.log10(v) if by_exponent else float(v) for v in (low, high, start)]
        digits = -math.floor(math.log10((places[1] - places[0]) / _LEAST_STEPS))
        first, last, place = (round(value, digits + 1) for value in places)
        name = parameter.key.removeprefix("controller.")
        slider = self._gui.add_slider(
            f"log10 {name}" if by_exponent else name,
            first,
            last,
            10.0**-digits,
            place,
            hint=_HINTS.get(parameter.key),
        )

        @slider.on_update
        async def moved(_: object) -> None:
            value = 10**slider.value if by_exponent else slider.value
            self._loop.send(Change(parameter.key, min(max(parameter.rounded(value), low), high)))


def serve(end: socket.socket, scenario: Path, backend: str) -> None:
    """Send the page's address, and serve until the run ends or the loop closes its end."""
    # Ctrl-C reaches this process too, and the page should show the stop that follows.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    loop = Link(end)
    page = Page(build_rig(read_stored(scenario, trusted=True)), backend)
    try:
        loop.send(page.url)
        page.say("Waiting for the run", detail="It starts from the terminal.")
        message = loop.recv(None)
        if isinstance(message, Begin):
            message = _follow(loop, page, _Desk(page, loop, message))
        page.say("The run has ended", RED if message.stop else GREY, message.stop)
    except (EOFError, OSError):
        page.say("The run was killed", RED)
    time.sleep(2 * REDRAW_TIME)  # for the last words to reach the browser
    page.close()


def _follow(loop: Link, page: Page, desk: _Desk) -> End:
    frames: list[Frame] = []
    drawn = 0.0
    while True:
        if not loop.poll(_SILENCE):
            page.say("No data from the loop", RED)
            continue
        message = loop.recv()
        if isinstance(message, End):
            return message
        if isinstance(message, Note):
            desk.note(message.text)
        else:
            frames.append(message)
        if frames and not loop.poll() and time.monotonic() - drawn > REDRAW_TIME:
            page.show(frames)
            frames, drawn = [], time.monotonic()
