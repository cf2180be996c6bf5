"""The one exception family. A message gives the bad value, what is allowed, and the remedy."""

import difflib
import importlib
from collections.abc import Iterable
from types import ModuleType


class TwinError(Exception):
    """Root of every error that rehab-twin raises on purpose."""


class InputError(TwinError, ValueError):
    """A setting, file or argument is wrong. Nothing was started."""


class DeviceError(TwinError):
    """A device is missing, refuses a request, or is not fit to be enabled."""


def suggest(name: str, valid: Iterable[str]) -> str:
    """Return the remedy for an unknown name: the nearest valid one, or else all of them."""
    by_folded = {option.casefold(): option for option in valid}
    near = difflib.get_close_matches(name.casefold(), by_folded, n=1)
    if near:
        return f"did you mean '{by_folded[near[0]]}'?"
    return "choose from " + ", ".join(by_folded.values()) if by_folded else "remove it"


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or raise `InputError` with its install command."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"this needs '{module}', which is not installed; in the rehab-twin folder run: "
            f'pip install ".[{extra}]"'
        ) from error
