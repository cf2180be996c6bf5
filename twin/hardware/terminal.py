"""Asking the operator on the terminal."""

import sys

from robots import InputError


def has_terminal() -> bool:
    """Say whether there is anybody to ask."""
    return bool(sys.stdin and sys.stdin.isatty())


def ask(text: str, question: str) -> bool:
    """Show a text, ask a question, and say whether the answer was yes."""
    print(f"{text}\n{question} Type yes to go on: ", end="", file=sys.stderr, flush=True)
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
