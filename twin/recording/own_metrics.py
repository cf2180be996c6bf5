"""Computing the metrics that a scenario's `metrics` names."""

import logging
import re
import sys
from collections.abc import Callable, Container, Mapping
from contextlib import redirect_stdout
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from twin.recording.run import Run

_log = logging.getLogger(__name__)

# Safety is judged on these, and only a simulation has them.
_JUDGED = (
    "true_peak_force_n",
    "time_over_force_limit_s",
    "max_range_excess_deg",
    "peak_tissue_torque_nm",
    "limb_drop_mm",
)


class OwnMetrics:
    """Functions of a `Run`. One that fails costs its own numbers, and is warned of once."""

    def __init__(self, functions: Mapping[str, Callable[[Run], Any]]) -> None:
        """Take the functions by the names that the scenario gives them."""
        self._functions = functions
        self._warned: set[str] = set()

    def of(self, run: Run, taken: Container[str]) -> dict[str, float]:
        """Return their numbers by name. None may have a name that is `taken`."""
        found: dict[str, float] = {}
        for name, function in self._functions.items():
            try:
                with redirect_stdout(sys.stderr):  # --json owns the standard output
                    numbers = _numbers(function(run), re.split("[:.]", name)[-1])
            except (Exception, SystemExit) as error:
                self._warn(f"the metric '{name}' is left out ({type(error).__name__}: {error})")
                continue
            for key, value in numbers.items():
                if key in taken or key in found or key in _JUDGED:
                    self._warn(f"'{key}' of '{name}' is left out: another metric has that name")
                else:
                    found[key] = value
        return found

    def _warn(self, text: str) -> None:
        if text not in self._warned:
            self._warned.add(text)
            _log.warning("%s", text)


def add_own_metrics(
    summary: dict[str, Any], folder: Path, functions: Mapping[str, Callable[[Run], Any]]
) -> bool:
    """Add to the summary of the run in `folder`, and return whether there was anything to add."""
    if not functions or not summary["duration_s"]:
        return False
    found = OwnMetrics(functions).of(Run(folder), summary["metrics"])
    summary["metrics"] |= found
    summary["own_metrics"] = list(found)
    return True


def _numbers(result: Any, name: str) -> dict[str, float]:
    named = result if isinstance(result, Mapping) else {name: result}
    for key, value in named.items():
        scalar = isinstance(value, np.ndarray | np.bool_) and value.ndim == 0
        if not (isinstance(key, str) and (scalar or isinstance(value, Real))):
            raise TypeError(f"return a number, or numbers by name, and no {type(value).__name__}")
    return {key: float(value) for key, value in named.items()}
