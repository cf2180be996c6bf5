"""Choosing between the simulator and a lab's devices."""

from collections.abc import Callable
from pathlib import Path

from robots import InputError, Robot
from twin.hardware.terminal import ask, has_terminal
from twin.rigs.rig import Rig


def choose_backend(
    backend: str, lab: Path | None, confirm: Callable[[str, str], bool] | None = None
) -> Callable[[Rig], Robot]:
    """Return what gives a rig its robot. No device is touched before that is called.

    Args:
        backend: `sim` or `hw`.
        lab: The lab file, for `hw`.
        confirm: Is given the hardware's state and a question. By default the terminal asks.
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
    from hw.lab import Lab
    from twin.hardware.connect import connect

    loaded = Lab.load(lab)
    if confirm is None and not has_terminal():
        raise InputError(
            "hardware is enabled only once somebody confirms, and there is no terminal to ask "
            "on; in a script pass --yes (from Python, `confirm`)"
        )
    return lambda rig: connect(rig, loaded, confirm or ask)
