"""What a reader finds in a file, and what the user adds to it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from robots.errors import InputError
from robots.interface import Array

MAX_CHANNELS = 5000


@dataclass(eq=False)
class DataSet:
    """What the trials of a data set share while they are read.

    Attributes:
        patterns: The patterns of rules that need not fit every file, and whether each has fitted.
        logged: The warnings that were given, by kind, so that none is repeated for every file.
    """

    patterns: dict[str, bool] = field(default_factory=dict)
    logged: dict[str, set[str]] = field(default_factory=dict)


@dataclass(frozen=True)
class Options:
    """What the user says about the files. Most fields are the flags of `twin import`.

    Attributes:
        strict: Whether a channel without a unit is an error; if not, it is left out.
        progress: Called with the share of a file that is read.
        data_set: The data set to which the files belong, if any.
        partial: Whether a file that is cut short is read as far as it goes.
        seconds: Whether a time without a unit is known to be in seconds.
    """

    rate: float | None = None
    unit: Sequence[str] = ()
    kind: Sequence[str] = ()
    rename: Sequence[str] = ()
    skip: Sequence[str] = ()
    time: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    strict: bool = True
    progress: Callable[[float], None] | None = None
    data_set: DataSet | None = field(default=None, compare=False)
    partial: bool = False
    seconds: bool = False

    def __post_init__(self) -> None:
        if self.rate is not None and not 0 < self.rate < math.inf:
            raise InputError(f"--rate {self.rate:g} is no sampling rate; give a positive one in Hz")
        if self.decimal not in (None, ".", ","):
            raise InputError(f"--decimal '{self.decimal}' is no decimal mark; choose . or ,")


@dataclass(eq=False)
class Signal:
    """One channel as a file holds it.

    Attributes:
        label: What the file calls it.
        unit: Its unit as the file spells it; None if the file does not say.
        values: Its samples in that unit, (n,).
        kind: Its kind, such as `emg`, where the format tells.
        name: Its full `kind.name`, where the file gives one.
        electrode: Whether it comes from an EMG system's electrode, unless its label says other.
    """

    label: str
    unit: str | None
    values: Array
    kind: str | None = None
    name: str | None = None
    electrode: bool = False


@dataclass(eq=False)
class Group:
    """Signals on one clock.

    Attributes:
        signals: The signals.
        times: Sample times in s, (n,); None if the file has none.
        rate: The rate in Hz that the file states; None if it states none.
        lines: Each sample's line in a text file, (n,).
        stream: The name of its stream, where the file gives one.
    """

    signals: list[Signal]
    times: Array | None = None
    rate: float | None = None
    lines: NDArray[np.int64] | None = None
    stream: str | None = None


@dataclass(eq=False)
class Source:
    """The content of one file.

    Attributes:
        format: The name of its format.
        groups: Its signals.
        notes: What the user should know about it.
        events: Its markers, in the form of `Run.events`.
        clocks: Titles of the columns that hold times or counters, which the user's rules may name.
    """

    format: str
    groups: list[Group]
    notes: list[str] = field(default_factory=list)
    events: list[dict[str, Any]] = field(default_factory=list)
    clocks: list[str] = field(default_factory=list)

    def mark(self, time: float, cause: str, detail: str) -> None:
        """Add a marker that the file holds, at `time` s."""
        self.events.append(
            {"time": float(time), "kind": "marker", "cause": cause, "detail": detail}
        )


def cut_short(path: Path, where: str) -> InputError:
    """Return the error for a file that ends among its samples."""
    return InputError(
        f"{path} is cut short {where}; copy it again, or keep what it holds with "
        "`twin import --partial`"
    )


def decode(raw: bytes) -> str:
    """Return a text field of a binary file, which may be UTF-8 or Latin-1, without its padding."""
    try:
        text = raw.decode()
    except UnicodeDecodeError:
        text = raw.decode("latin-1")
    return text.partition("\0")[0].strip()


def listed(names: Sequence[str], most: int = 5) -> str:
    """Join names for a message, cutting a long list short."""
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more
