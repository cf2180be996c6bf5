"""EDF, EDF+ and BDF, through `edfio`."""

import re
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np

from robots.interface import Array
from twin.formats.source import Group, Options, Signal, Source, cut_short, decode, listed
from twin.formats.units import split_title

EDF_MISSING = -32768
NOTE = re.compile(r"rehab-twin start=(\S+) samples=(\d+) rate=(\S+)")
"""In the prefilter field of our exports: what EDF itself cannot say."""


def read(path: Path, options: Options) -> Source:
    """Read the signals and annotations. Discontinuous records keep their own times."""
    import edfio

    raw = bytearray(path.read_bytes())
    count = int(raw[252:256].strip(b"\0"))
    end = 256 * (count + 1)
    if not 256 < end <= len(raw):
        raise ValueError("it ends inside its header")
    # Some devices pad their fields with NUL, or write decimal commas.
    raw[:end] = raw[:end].replace(b"\0", b" ")
    for numbers in (slice(244, 252), slice(256 + 104 * count, 256 + 136 * count)):
        raw[numbers] = raw[numbers].replace(b",", b".")
    sizes = [int(raw[at : at + 8]) for at in range(256 + 216 * count, 256 + 224 * count, 8)]
    places = np.cumsum([0, *sizes]) * (3 if raw[0] == 0xFF else 2)
    announced = int(raw[236:244])
    records, rest = divmod(len(raw) - end, int(places[-1]))
    if int(raw[184:192]) != end or min(sizes) < 0:
        raise ValueError("the sizes in its header do not agree")
    if records < announced and not records:
        raise ValueError("it is shorter than its header says")
    if records < announced and rest and not options.partial:
        raise cut_short(path, f"after {records} of {announced} records")
    source = Source("EDF", [])
    if announced not in (-1, records):
        source.notes.append(f"the header announces {announced} records; {records} are read")
    file = (edfio.read_bdf if raw[0] == 0xFF else edfio.read_edf)(raw, header_encoding="latin-1")
    onsets = None
    if file.reserved.endswith("+D"):
        labels = [raw[256 + 16 * i : 272 + 16 * i] for i in range(count)]
        place = end + places[next(i for i, text in enumerate(labels) if b"Annotations" in text)]
        stamps = [raw[at : at + 40] for at in place + places[-1] * np.arange(records)]
        onsets = np.array([float(stamp.partition(b"\x14")[0]) for stamp in stamps])
    unused = []
    clocks: dict[tuple[float, float, int], Array] = {}  # shared by the signals of one rate
    for signal in file.signals:
        if (
            signal.physical_min == signal.physical_max
            or signal.digital_min == signal.digital_max
            or not signal.samples_per_data_record
        ):
            unused.append(repr(signal.label))
        else:
            source.groups.append(_group(signal, onsets, clocks))
    if unused:
        source.notes.append(f"channels with no range are left out: {listed(unused)}")
    try:
        for annotation in file.annotations:
            source.mark(annotation.onset, "annotation", annotation.text)
    except (ValueError, IndexError) as error:
        source.notes.append(f"the annotations do not follow EDF+ and are left out ({error})")
    return source


def _group(
    stored: Any, onsets: Array | None, clocks: dict[tuple[float, float, int], Array]
) -> Group:
    label, unit = (decode(t.encode("latin-1")) for t in (stored.label, stored.physical_dimension))
    signal = Signal(label, unit or None, np.array(stored.data))
    origin = 0.0
    rate = float(stored.sampling_frequency)
    if ours := NOTE.fullmatch(stored.prefiltering):
        signal.values[stored.digital == EDF_MISSING] = np.nan
        signal.values = signal.values[: int(ours[2])]
        signal.name, signal.unit = split_title(unquote(stored.transducer_type))
        origin = float(ours[1])
        rate = float(ours[3])
    elif "emg" in stored.transducer_type.casefold():
        signal.kind = "emg"
    if onsets is None:
        times = origin + np.arange(len(signal.values)) / rate
    else:
        within = np.arange(stored.samples_per_data_record) / rate
        times = np.add.outer(onsets - onsets[0], within).ravel()
    return Group([signal], clocks.setdefault((origin, rate, len(times)), times), rate)
