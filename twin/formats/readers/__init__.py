"""One reader for each format, chosen by a file's content."""

from pathlib import Path

from twin.formats.readers import binary, delsys, devices, opensim, plain, vicon
from twin.formats.source import Options, Source
from twin.formats.tables.text import Table, first_bytes

_BINARY = (binary.read_xdf, binary.read_parquet, binary.read_edf, binary.read_c3d)
_TEXT = (
    plain.read_events,
    opensim.read,
    vicon.read,
    delsys.read_emgworks,
    delsys.read_discover,
    devices.read_bts,
    devices.read_noraxon,
    devices.read_openbci,
    devices.read_opensignals,
)


def read_source(path: Path, options: Options) -> Source:
    """Read a file of any known format. A reader returns None for a file that is not its own."""
    start = first_bytes(path)
    for read_binary in _BINARY:
        if source := read_binary(path, start):
            return source
    table = Table(path, options.encoding, options.decimal)
    found = (read_text(table, options) for read_text in _TEXT)
    source = next(filter(None, found), None) or plain.read(table, options)
    source.notes[:0] = table.notes
    return source
