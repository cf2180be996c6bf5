"""One sampled stream of a run, stored as an Arrow IPC stream."""

import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa

from robots.errors import InputError, suggest
from robots.interface import Array

SUFFIX = ".arrows"
TIME = "time"


class StreamWriter:
    """Appends blocks of samples to a new file. Every block written survives a crash."""

    def __init__(self, path: Path, units: Mapping[str, str], rate: float) -> None:
        """Create the file for channels (name to unit) sampled at `rate` Hz."""
        fields = [
            pa.field(name, pa.float64(), metadata={"unit": unit})
            for name, unit in [(TIME, "s"), *units.items()]
        ]
        self._schema = pa.schema(fields, metadata={"rate_hz": repr(float(rate))})
        self._allot(0)
        self._file = path.open("xb")
        self._put(self._schema.serialize())

    def append(self, time: Array, values: Array) -> None:
        """Write times (k,) in s and their samples (k, channels)."""
        if len(time) != self._batch.num_rows:
            self._allot(len(time))
        self._memory[0], self._memory[1:] = time, values.T
        self._put(self._batch.serialize())

    def sync(self) -> None:
        """Wait until what was written would survive a power cut too."""
        os.fsync(self._file.fileno())

    def fileno(self) -> int:
        """Return the file's descriptor."""
        return self._file.fileno()

    def close(self) -> None:
        """Close the file."""
        self._file.close()

    def _allot(self, length: int) -> None:
        """Make a batch that views our memory, for reuse: building costs more than writing."""
        self._memory = np.empty((len(self._schema), length))
        # From raw buffers: `pa.array` would import pandas where it is installed.
        arrays = [
            pa.Array.from_buffers(pa.float64(), length, [None, pa.py_buffer(column)])
            for column in self._memory
        ]
        self._batch = pa.RecordBatch.from_arrays(arrays, schema=self._schema)

    def _put(self, message: pa.Buffer) -> None:
        self._file.write(message)
        self._file.flush()


class Stream:
    """Channels that share one clock. Samples stay on disk until asked for.

    Attributes:
        name: The stream's name, such as `robot` or `emg`.
        rate: Nominal sampling rate, Hz.
        units: Each channel's unit, by channel name.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self.name = path.stem
        try:
            with pa.OSFile(str(path)) as file:
                schema = pa.ipc.open_stream(file).schema
            self.rate = float(schema.metadata[b"rate_hz"])
            self.units: dict[str, str] = {
                field.name: field.metadata[b"unit"].decode() for field in list(schema)[1:]
            }
        except (pa.ArrowException, OSError, KeyError, TypeError, ValueError) as error:
            raise InputError(f"{path} is damaged ({error}); restore it or move it away") from None

    def blocks(self, *channels: str) -> Iterator[Array]:
        """Yield the named channels (or `time`) block by block, each of shape (k, channels)."""
        for name in channels:
            if name != TIME and name not in self.units:
                raise InputError(f"no channel '{name}' in {self.name}; {suggest(name, self.units)}")
        with pa.OSFile(str(self._path)) as file:
            reader = pa.ipc.open_stream(file)
            while True:
                try:
                    batch = reader.read_next_batch()
                except (StopIteration, pa.ArrowInvalid, OSError):
                    return  # the end, or the block that a crash cut short
                if batch.num_rows:
                    yield np.column_stack([_floats(batch.column(name)) for name in channels])

    def read(self, *channels: str) -> Array:
        """Return the named channels (or `time`) whole, shape (samples, channels)."""
        return np.concatenate([np.empty((0, len(channels))), *self.blocks(*channels)])

    def __len__(self) -> int:
        return sum(len(block) for block in self.blocks(TIME))

    def envelope(self, channels: Sequence[str], points: int = 1500) -> Array:
        """Thin channels for a plot, keeping their peaks, in memory that is flat with length.

        Returns:
            Shape (at most about 2 * points, 1 + channels), time first. A long stream gives the
            lowest and the highest value of each stretch of time.
        """
        width = len(self) // points
        if width < 3:
            return self.read(TIME, *channels)
        parts, rest = [], np.empty((0, 1 + len(channels)))
        for block in self.blocks(TIME, *channels):
            rest = np.concatenate([rest, block])
            whole = len(rest) // width * width
            parts.append(_extremes(rest[:whole].reshape(-1, width, rest.shape[1])))
            rest = rest[whole:]
        if len(rest):
            parts.append(_extremes(rest[None]))
        return np.concatenate(parts)


def _floats(column: pa.Array) -> Array:
    return np.frombuffer(column.buffers()[1], np.float64, len(column), 8 * column.offset)


def _extremes(stretches: Array) -> Array:
    """Reduce (m, width, channels) to (2 m, channels), so that a falling stretch still falls."""
    low, high = np.fmin.reduce(stretches, axis=1), np.fmax.reduce(stretches, axis=1)
    falling = stretches[:, 0] > stretches[:, -1]
    pairs: Array = np.stack([np.where(falling, high, low), np.where(falling, low, high)], axis=1)
    return pairs.reshape(-1, stretches.shape[2])
