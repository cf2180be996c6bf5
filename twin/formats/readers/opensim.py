"""OpenSim `.mot` and `.sto` files."""

import re

from twin.formats.source import Group, Options, Signal, Source
from twin.formats.tables.numbers import check_count, numeric_titles, read_numbers
from twin.formats.tables.text import Table
from twin.formats.units import split_title

FORMAT = "OpenSim"
_SLIDES = re.compile(r"(_t[xyz123]|trans(lation)?_?[xyz123]?)(_[rl])?(/value|/speed|_u)?$")
# The files state no units beyond `inDegrees`; these endings are OpenSim's own conventions.
_ENDINGS = (
    (r"_moment$|(torque|moment)\w*_m?[xyz]$", "N m"),
    (r"_force$|force\w*_v[xyz]$", "N"),
    (r"force\w*_p[xyz]$|fiber_length$", "m"),
    (r"activation$", "1"),
)


def read(table: Table, options: Options) -> Source | None:
    """Read a file whose header ends in `endheader`."""
    head = table.head
    end = next((i for i, r in enumerate(head) if r.cells[0].casefold() == "endheader"), None)
    if end is None:
        return None
    if len(head) < end + 2 or head[end + 1].cells[0].casefold() != "time":
        raise table.error(head[end].line + 1, "the first column should be 'time'; correct it")
    above = [" ".join(row.cells) for row in head[:end]]
    stated = {k.strip().casefold(): v.strip() for k, _, v in (a.partition("=") for a in above)}
    degrees = stated.get("indegrees", "").casefold()
    if not degrees and "angles are in degrees." in stated:
        degrees = "yes"
    # Results such as muscle forces say `inDegrees` too, though they hold no angles.
    coordinates = "coordinates" in stated or (
        degrees == "yes" and not re.search(r"(?i)force|speed|accel|optimi|moment", above[0])
    )
    angle = {"yes": "deg", "no": "rad"}.get(degrees)
    header = head[end + 1]
    titles = numeric_titles(table, header, 1)
    body = read_numbers(
        table, header.line + 1, titles, len(header.cells), progress=options.progress
    )
    check_count(table, stated.get("nrows", ""), len(body.lines))
    signals = []
    for column in list(titles)[1:]:
        name, unit = split_title(stated.get(f"channel{column}", ""))
        if unit is None:
            unit = _unit(titles[column].casefold().replace(" ", "_"), angle, coordinates)
        signals.append(Signal(titles[column], unit, body.columns[column], name=name or None))
    if not all(signal.name for signal in signals):
        table.notes.append(
            "OpenSim files state no units, so they follow from inDegrees and from endings such "
            "as _tx and _moment; correct any with --unit NAME=UNIT"
        )
    return Source(FORMAT, [Group(signals, body.columns[0], lines=body.lines)])


def _unit(label: str, angle: str | None, coordinates: bool) -> str | None:
    for ending, unit in _ENDINGS:
        if re.search(ending, label):
            return unit
    base = "m" if _SLIDES.search(label) else angle
    if label.endswith(("/speed", "_u")):
        return base and base + "/s"
    return base if coordinates or label.endswith("/value") else None
