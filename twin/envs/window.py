"""The last moments of a recording, in memory, so that a rig can score them as it scores a run."""

import io
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from controllers import Controller
from robots.errors import InputError, suggest
from robots.interface import Array
from twin.recording.recorder import Recorder, Truth
from twin.recording.run import FORMAT, Run
from twin.recording.stream import TIME, Stream, StreamWriter
from twin.rigs.rig import Rig


class _Recent(Stream, StreamWriter):
    """A stream that forgets all but its newest `span` seconds."""

    def __init__(self, name: str, units: dict[str, str], rate: float, span: float) -> None:
        self.name, self.units, self.rate = name, units, rate
        self._columns = {channel: index for index, channel in enumerate([TIME, *units])}
        self._most = max(1, round(span * rate))
        self._rows = np.empty((0, len(self._columns)))

    def append(self, time: Array, values: Array) -> None:
        self._rows = np.concatenate([self._rows, np.column_stack([time, values])])[-self._most :]

    def blocks(self, *channels: str) -> Iterator[Array]:
        for name in channels:
            if name not in self._columns:
                raise InputError(f"no channel '{name}' in {self.name}; {suggest(name, self.units)}")
        if len(self._rows):
            yield self._rows[:, [self._columns[name] for name in channels]]


class _RecentRun(Run):
    def __init__(self, streams: dict[str, Stream]) -> None:
        self.folder, self.streams = Path("the episode"), streams
        self.header = {"format": FORMAT, "backend": "sim"}
        self.summary = {}

    @property
    def events(self) -> list[dict[str, Any]]:
        return []


class Window(Recorder):
    """Records as a run does, but to memory."""

    def __init__(self, rig: Rig, controller: Controller, truth: Truth, span: float) -> None:
        """Keep the newest `span` seconds."""
        self._span = span
        super().__init__(Path(), rig, controller, truth, beside=False)

    def view(self) -> Run:
        """Return the window up to the last cycle."""
        self._flush()
        if self.error is not None:
            raise self.error
        return self._run

    def _open(
        self, folder: Path, streams: Mapping[str, tuple[dict[str, str], float]]
    ) -> tuple[Mapping[str, StreamWriter], BinaryIO]:
        recent = {name: _Recent(name, *stream, self._span) for name, stream in streams.items()}
        self._run = _RecentRun(dict(recent))
        return recent, io.BytesIO()
