"""Reading a file of any known format, which is told by its content."""

from pathlib import Path

from robots.errors import InputError
from twin.formats.readers import binary, delsys, devices, layout, opensim, plain, vicon
from twin.formats.source import Options, Source
from twin.formats.tables.text import SAMPLE_BYTES, Table, first_bytes

# Each returns None for a table that is not its own.
_TEXT = (
    plain.read_events,
    opensim.read,
    vicon.read,
    delsys.read_emgworks,
    delsys.read_discover,
    devices.read_noraxon,
    devices.read_opensignals,
    layout.read,
)


def read_source(path: Path, options: Options) -> Source:
    """Read a file, or the folder of a ROS 2 bag."""
    content = binary.read(path, options)
    if content is None:
        return _read_table(Table(path, options.encoding, options.decimal), options)
    return content if isinstance(content, Source) else _read_sheets(path, content, options)


def open_table(path: Path) -> Table:
    """Open a small table of text: a text file, or the first sheet of a workbook."""
    first_bytes(path, SAMPLE_BYTES)
    content = binary.read(path, Options(), tables_only=True)
    return Table(path, content=next(iter(content.values())) if isinstance(content, dict) else None)


def _read_table(table: Table, options: Options) -> Source:
    found = (read_text(table, options) for read_text in _TEXT)
    source = next(filter(None, found), None) or plain.read(table, options)
    source.notes[:0] = table.notes
    return source


def _read_sheets(path: Path, sheets: dict[str, bytes], options: Options) -> Source:
    """Read each sheet of a workbook as the text table that it would be saved as."""
    sources: dict[str, Source] = {}
    refusals: dict[str, InputError] = {}
    for name, text in sheets.items():
        try:
            sources[name] = _read_table(Table(path, None, options.decimal, content=text), options)
        except InputError as error:
            refusals[name] = error
    # The largest sheet holds the samples; others may hold notes.
    largest = max(sheets, key=lambda name: len(sheets[name]))
    if largest in refusals:
        raise InputError(f"sheet '{largest}' of {refusals[largest]}")
    whole = Source(f"workbook: {sources[largest].format}", [])
    whole.notes = [f"sheet '{name}' is left out: {error}" for name, error in refusals.items()]
    for name, source in sources.items():
        if len(sources) > 1:
            source.notes = [f"sheet '{name}': {note}" for note in source.notes]
            for signal in (signal for group in source.groups for signal in group.signals):
                signal.label = f"{name} {signal.label}"
        whole.groups += source.groups
        whole.notes += source.notes
        whole.events += source.events
        whole.clocks += source.clocks
    return whole
