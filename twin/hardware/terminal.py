"""Asking the operator on the terminal, and showing how far a run is."""

import os
import select
import shutil
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress

from robots import InputError

_BAR_WIDTH = 30  # characters


def has_terminal() -> bool:
    """Say whether there is anybody to ask."""
    return bool(sys.stdin and sys.stdin.isatty())


def ask(text: str, question: str) -> bool:
    """Show a text, ask a question, and say whether the answer was yes."""
    _prompt(text, question)
    return _is_yes()


def ask_while(
    text: str, question: str, serve: Callable[[], bool], interval: float, patience: float
) -> bool:
    """Like `ask`, but keep calling `serve`. Keys that were typed before the question do not count.

    Args:
        text: What to show.
        question: What to ask.
        serve: Called again and again until the answer comes. If it returns False, so does this.
        interval: How long to wait for the keyboard between two calls, s.
        patience: After this long the answer is no, s.
    """
    if sys.platform == "win32":  # It cannot poll a keyboard.
        return ask(text, question) and serve()
    import termios

    give_up = time.monotonic() + patience
    with suppress(OSError, termios.error):  # The terminal may be gone.
        termios.tcflush(sys.stdin, termios.TCIFLUSH)
        _prompt(text, question)
        while serve() and time.monotonic() < give_up:
            if select.select([sys.stdin], [], [], interval)[0]:
                return _is_yes()
        print(file=sys.stderr)
    return False


def _prompt(text: str, question: str) -> None:
    clear = "\r\x1b[K" if sys.stderr.isatty() else ""  # any progress line
    print(f"{clear}{text}\n{question} Type yes to go on: ", end="", file=sys.stderr, flush=True)


def _is_yes() -> bool:
    return sys.stdin.readline().strip().lower() == "yes"


def agree(text: str, question: str) -> bool:
    """Show what the operator would be asked, and agree, as `--yes` does. Homing is still asked."""
    from hw.host.preflight import IS_IT_EMPTY

    if question == IS_IT_EMPTY:
        if not has_terminal():
            raise InputError(
                f"{text} --yes cannot know that the robot is empty, and there is no terminal to "
                "ask on; no drive was enabled. Start one run from a terminal to home it"
            )
        return ask(text, question)
    print(f"{text}\n{question} --yes", file=sys.stderr, flush=True)
    return True


@contextmanager
def progress_line(title: str) -> Iterator[Callable[[float], None]]:
    """Yield a function that draws the share done, 0 to 1, and that a real-time loop may call.

    It has no thread, makes one short write when the figure changes, and skips that if the terminal
    is not reading, as after Ctrl-S. Where a write could wait, nothing is drawn.
    """
    with ExitStack() as undo:
        try:
            # Opened anew, since standard error shares its blocking mode with the shell.
            flags = os.O_WRONLY | os.O_NONBLOCK | os.O_NOCTTY
            terminal = os.open(os.ttyname(sys.stderr.fileno()), flags)
        except (AttributeError, OSError, ValueError):
            terminal = None
        width, drawn = shutil.get_terminal_size().columns - 1, ""

        def draw(line: str) -> None:
            nonlocal drawn
            if terminal is not None and line != drawn:
                with suppress(OSError):
                    os.write(terminal, f"\r\x1b[K{line}".encode(errors="replace"))
                    drawn = line

        def show(share: float) -> None:
            bar = "#" * int(share * _BAR_WIDTH)
            draw(f"{title} [{bar:{_BAR_WIDTH}}] {share:6.1%} "[-width:])

        if terminal is not None:
            undo.callback(os.close, terminal)
            undo.callback(draw, "")
        yield show
