"""Choosing between the simulator and a lab's devices, and asking the operator."""

import sys
from collections.abc import Callable
from pathlib import Path

from robots import InputError, Robot
from twin.rigs.rig import Rig


def choose_backend(
    backend: str, lab: Path | None, confirm: Callable[[str, str], bool] | None = None
) -> Callable[[Rig], Robot]:
    """Return what gives a rig its robot. No device is touched before that is called.

    Args:
        backend: `sim` or `hw`.
        lab: The lab file, for `hw`.
        confirm: Is given the hardware's state and a question. By default `ask`.
    """
    if backend not in ("sim", "hw"):
        raise InputError(f"backend = {backend!r} is not known; choose sim or hw")
    if backend == "sim":
        if lab is not None:
            raise InputError("--lab is for hardware; add --backend hw, or leave it out")
        return lambda rig: rig.simulate()
    if lab is None:
        raise InputError(
            "--backend hw needs --lab FILE, which says where each drive and sensor is; nothing "
            "was touched. Start from a file in examples/labs, or have `twin emulate SCENARIO "
            "--lab-out lab.toml` play the devices"
        )
    from hw import Lab
    from twin.hardware.connect import connect

    loaded = Lab.load(lab)
    if confirm is None and not _has_terminal():
        raise InputError(
            "hardware is enabled only once somebody confirms, and there is no terminal to ask "
            "on; in a script pass --yes (from Python, `confirm`)"
        )
    return lambda rig: connect(rig, loaded, confirm or ask)


def _has_terminal() -> bool:
    return bool(sys.stdin and sys.stdin.isatty())


def ask(text: str, question: str) -> bool:
    """Ask the operator on the terminal."""
    print(f"{text}\n{question} Type yes to go on: ", end="", file=sys.stderr, flush=True)
    return sys.stdin.readline().strip().lower() == "yes"


def agree(text: str, question: str) -> bool:
    """Show what the operator would be asked, and agree, as `--yes` does. Homing is still asked."""
    from hw.preflight import IS_IT_EMPTY

    if question == IS_IT_EMPTY:
        if not _has_terminal():
            raise InputError(
                f"{text} --yes cannot know that the robot is empty, and there is no terminal to "
                "ask on; no drive was enabled. Start one run from a terminal to home it"
            )
        return ask(text, question)
    print(f"{text}\n{question} --yes", file=sys.stderr, flush=True)
    return True
