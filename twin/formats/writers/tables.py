"""CSV, Parquet and OpenSim `.mot` exports. Each writer returns notes on what its format loses."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.csv

from twin.formats.readers import opensim
from twin.formats.readers.plain import EVENT_TITLES
from twin.formats.tables.text import as_text
from twin.formats.units import for_export
from twin.recording.run import Run
from twin.recording.stream import TIME, Stream

_GROUP_VALUES = 2**21


def _titles(stream: Stream) -> list[str]:
    return ["time [s]", *(f"{n} [{for_export(unit)[0]}]" for n, unit in stream.units.items())]


def _batches(stream: Stream) -> Iterator[pa.RecordBatch]:
    """Yield the stream in its exported units."""
    factors = np.array([1.0, *(for_export(unit)[1] for unit in stream.units.values())])
    for block in stream.blocks(TIME, *stream.units):
        columns = np.ascontiguousarray((block * factors).T)
        arrays = [
            pa.Array.from_buffers(pa.float64(), len(column), [None, pa.py_buffer(column)])
            for column in columns
        ]
        yield pa.RecordBatch.from_arrays(arrays, _titles(stream))


def _text_rows(rows: Iterable[Sequence[object]]) -> bytes:
    """Encode rows as CSV in which no text can run as a formula."""
    text = io.StringIO()
    for row in rows:
        cells = [as_text(c) if isinstance(c, str) else c for c in row]
        # A spreadsheet set to semicolons or tabs would start a new cell at one.
        risky = any(re.search("[;\t\r]", str(cell)) for cell in cells)
        csv.writer(
            text, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC if risky else csv.QUOTE_MINIMAL
        ).writerow(cells)
    # Without the mark, Excel reads anything beyond ASCII in the local code page.
    return text.getvalue().encode("ascii" if text.getvalue().isascii() else "utf-8-sig", "replace")


def _numbers(stream: Stream, file: BinaryIO, separator: str) -> None:
    options = pyarrow.csv.WriteOptions(include_header=False, delimiter=separator)
    for batch in _batches(stream):
        pyarrow.csv.write_csv(batch, file, options)


def write_csv(_: Run, stream: Stream, path: Path) -> list[str]:
    """Write a stream with as many digits as it takes to read the same numbers back."""
    with path.open("xb") as file:
        file.write(_text_rows([_titles(stream)]))
        _numbers(stream, file, ",")
    return []


def write_events(run: Run, path: Path) -> None:
    """Write a run's events as CSV."""
    rows = [[e["time"], *(str(e.get(key) or "") for key in EVENT_TITLES[1:])] for e in run.events]
    path.write_bytes(_text_rows([EVENT_TITLES, *rows]))


def write_parquet(_: Run, stream: Stream, path: Path) -> list[str]:
    """Write a stream with the columns of its CSV export, and its rate as metadata."""
    from pyarrow import parquet

    fields = [(title, pa.float64()) for title in _titles(stream)]
    schema = pa.schema(fields, metadata={"rate_hz": repr(stream.rate)})
    with parquet.ParquetWriter(path, schema) as writer:
        held, values = [], 0
        for batch in _batches(stream):
            held.append(batch)
            values += batch.num_rows * batch.num_columns
            if values >= _GROUP_VALUES:
                writer.write_table(pa.Table.from_batches(held))
                held, values = [], 0
        if held:
            writer.write_table(pa.Table.from_batches(held))
    return []


def write_mot(run: Run, stream: Stream, path: Path) -> list[str]:
    """Write a stream for OpenSim, with the channels' names and units in the header."""
    titles = [re.sub(r"\s", " ", title) for title in _titles(stream)]
    header = [
        as_text(stream.name),
        "version=1",
        f"nRows={len(stream)}",
        f"nColumns={len(titles)}",
        "inDegrees=yes",
        *(f"channel{column}={title}" for column, title in enumerate(titles[1:], 1)),
        "endheader",
        "\t".join([TIME, *_mot_labels(run, stream)]),
    ]
    with path.open("xb") as file:
        file.write("\n".join([*header, ""]).encode())
        _numbers(stream, file, "\t")
    return []


def _mot_labels(run: Run, stream: Stream) -> list[str]:
    """Label columns as OpenSim expects: a coordinate goes by its bare name."""
    original = {}
    if all(source["format"] == opensim.FORMAT for source in run.header.get("sources", [])):
        original = {c["name"]: c["label"] for c in run.summary.get("channels", [])}
    labels = [original.get(name) or name.removeprefix("angle.") for name in stream.units]
    if len({TIME, *labels}) <= len(labels):
        labels = list(stream.units)
    return [as_text(re.sub(r'[\s"]', "_", label)) for label in labels]
