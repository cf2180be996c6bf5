"""Makers' text exports, described by patterns. `layout` reads a file by its description.

A pattern is sought in the header, in any letter case, with `^` and `$` at each line and a tab
between cells, whatever separator the file was saved with. Its group is what the header states.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

from twin.formats.units import COUNTS

# What a column may hold in place of a signal.
TIME = "time"
FRAME = "frame"  # rises by 1 for each sample
COUNTER = "counter"  # the same, but wraps
HOST_TIME = "host time"  # when a computer received the sample
UNUSED = "unused"


class Column(NamedTuple):
    """What a maker's convention says of the columns whose title starts with a pattern.

    Attributes:
        title: The pattern.
        unit: Their unit, unless the file states one.
        kind: Their kind, or what they hold in place of a signal.
    """

    title: str
    unit: str | None = None
    kind: str | None = None


@dataclass(frozen=True)
class Layout:
    """One maker's export.

    Attributes:
        name: The format's name.
        mark: Tells the format.
        titles: The row of column titles.
        names: Where there is no such row: each match gives the names of the next channels, and
            perhaps their `unit`. Of several patterns, each is sought in what the one before found.
        axes: Whether each name stands for three columns, x, y and z.
        leading: Titles of columns that may stand before those of `names`.
        always_leading: Whether they always do, so that short rows only lack the last channels.
        trailing: Titles of columns that stand after channels which the header does not name.
        channels: The number of those channels.
        sizes: What that number may be where it is not stated. The largest that fits counts.
        units: Rows of units, which go with `titles` or `names`. The first that has one counts.
        unit: The unit of all channels.
        rate: The rate in Hz.
        interval: The time between samples, with its unit.
        intervals: A row with each column's own time between samples in s.
        count: The number of samples.
        decimal: The decimal mark.
        after: A row that the samples follow, where numbers stand above it too.
        last: The header's end, where a row of numbers may be its last.
        columns: Conventions. The first that fits a title counts.
        best_time: The title of the time column that goes before others, unless it holds zeros.
        prefix: What stands before titles that are channel names.
        emg: If it is found, all channels are EMG.
        electrodes: Whether channels in mV or µV are EMG.
        wraps: The values at which the counter may wrap.
        block: The start of each block, in a file that repeats its header.
        date: A block's start in days.
        comment: Each `text` after a row's numbers, which is an event.
        event: An event in the header: its `text` and its `time` in s.
        ragged: Whether a channel ends with its last filled cell, or else goes on as missing.
        hidden_is_zero: Whether 0, 0, 0 stands for a marker that no camera saw.
    """

    name: str
    mark: str
    titles: str = ""
    names: tuple[str, ...] = ()
    axes: bool = False
    leading: tuple[str, ...] = ()
    always_leading: bool = False
    trailing: tuple[str, ...] = ()
    channels: str = ""
    sizes: tuple[int, ...] = ()
    units: tuple[str, ...] = ()
    unit: str = ""
    rate: str = ""
    interval: str = ""
    intervals: str = ""
    count: str = ""
    decimal: str = ""
    after: str = ""
    last: str = ""
    columns: tuple[Column, ...] = ()
    best_time: str = ""
    prefix: str = ""
    emg: str = ""
    electrodes: bool = False
    wraps: tuple[int, ...] = ()
    block: str = ""
    date: str = ""
    comment: str = ""
    event: str = ""
    ragged: bool = False
    hidden_is_zero: bool = False


_FRAME_AND_TIME = (Column(r"(frame#?|sample)$", kind=FRAME), Column("time$", "s", TIME))
_SHIMMER_TIME = r"timestamp[\w ]*[_ ]cal\b"
_TITLES_FROM_FRAME = r"^((?:frame|sample)\ttime\t.*)"
_OPENBCI_UNTITLED = Layout(
    "OpenBCI",  # up to version 4 of the GUI
    mark=r"^%openbci(?s:.*)^%first column = sampleindex",
    leading=("Sample Index",),
    always_leading=True,
    channels=r"^%number of channels\s*=\s*(\d{1,3})$",
    sizes=(4, 8, 16),
    rate=r"^%sample rate\s*=(.*)",
    columns=(
        Column("sample index", kind=COUNTER),
        Column("accel", "g", "acc"),
        Column("aux", COUNTS),
        Column("channel", "uV", "exg"),
    ),
    wraps=(201, 256),
)

LAYOUTS = (
    Layout(
        "Biometrics",
        mark=r"^channel\s\d+:\s'.*values",
        names=(
            r"^(?:channel\s\d+:\s'|(?=digitals))((?<=').*(?=')|digitals).*?values"
            r"\W+(?:engineering\sunits:\s)?(?P<unit>[^,\t\n]*?)\.?(?:[,\t]|$)",
        ),
        rate=r"to\s([\d.]+)\ssamples\sper\ssecond",
        count=r"^channel\s\d+:\s'.*'\W+(\d+)\svalues(?!.*extrapolated)",
        columns=(Column("digitals$", COUNTS, "digital"),),
        electrodes=True,
        ragged=True,
    ),
    Layout(
        "Biopac",
        mark=r"^[\d.,\t]+\s[mu]?sec/sample.*\n+\d+\schannels?$",
        names=(
            r"^\d+\schannels?\n((?s:.*?))(?:^(?:\w+\t)?CH\d+(?:\tCH\d+)*$(?s:.*))?\Z",
            r"(.+)\n(?P<unit>.*)\n",
        ),
        leading=("time",),
        interval=r"^([\d.,\t]+\s[mu]?sec)/sample",
        count=r"CH\d+\n+\t?(\d+)",
        after=r"\d+\schannels?$|(\w+\t)?CH\d+",
        last=r"CH\d+\n+\t?[1-9]\d*(\ssamples)?(\t\d+(\ssamples)?)*\n\Z",
        columns=(Column("time$", kind=UNUSED),),  # often in minutes, with too few digits
        ragged=True,
    ),
    Layout(
        "BTS",
        mark="bts ascii format",
        titles=_TITLES_FROM_FRAME,
        unit=r"^measure unit:?\t([^\t\n]*)",
        rate=r"^frequency:?\t(.*)",
        count=r"^frames:?\t(.*)",
        columns=_FRAME_AND_TIME,
        emg=r"^type:?\t.*emg",
    ),
    Layout(
        "LabChart",
        mark=r"^interval=\t(?s:.*)^channeltitle=",
        names=(r"^channeltitle=\t(.*)",),
        leading=("time",),
        units=(r"^unitname=\t(.*)", r"^range=\t(.*)"),
        interval=r"^interval=\t(.*)",
        columns=(Column("time$", "s", TIME),),
        block=r'"?interval=',
        date=r"^exceldatetime=\t([^\t\n]+)",
        comment=r"#[*\d]+ (?P<text>[^#]*)",
    ),
    Layout(
        "LabVIEW",
        mark=r"\A\s*labview measurement",
        titles=r"^(x_value\t.*)",
        units=(r"^(y_unit_label\t.*)",),
        interval=r"^delta_x\t([0.,]*[1-9][^\t\n]*)",
        intervals=r"^(delta_x\t.*)",
        decimal=r"^decimal_separator\t([.,])",
        columns=(Column("x_value$", "s", TIME), Column("comment$", kind=UNUSED)),
        block=r"channels[\t,;]\d|notes[\t,;]",
        comment=r"(?P<text>.+)",
        ragged=True,
    ),
    Layout(
        "Motion Analysis",
        mark=r"^file_type:\sanalog\sr/c\sascii",
        titles=r"^(name\t.*)",
        rate=r"preciserate:\t(\S+)|^rate\t(\S+)",
        columns=(Column("name$", "s", TIME), Column("", COUNTS)),
    ),
    Layout(
        "OpenBCI",
        mark=r"^%openbci(?s:.*)^sample index\t",
        titles=r"^(sample index\t.*)",
        rate=r"^%sample rate\s*=(.*)",
        columns=(
            Column("sample index", kind=COUNTER),
            Column("exg", "uV", "exg"),
            Column("accel", "g", "acc"),
            Column("analog", COUNTS, "analog"),
            Column("digital|marker", COUNTS, "digital"),
            Column("timestamp$", kind=HOST_TIME),
            Column("", kind=UNUSED),
        ),
        wraps=(201, 256),  # Ganglion, Cyton
    ),
    replace(
        _OPENBCI_UNTITLED,
        mark=_OPENBCI_UNTITLED.mark + r"(?s:.*)accel\sdata",
        trailing=("Accel Channel 0", "Accel Channel 1", "Accel Channel 2"),
    ),
    _OPENBCI_UNTITLED,
    Layout(
        "Qualisys",
        mark=r"^data_included\tanalog(?s:.*)^channel_names\t",
        titles=_TITLES_FROM_FRAME,
        names=(r"^channel_names\t(.*)",),
        leading=("Sample", "Time"),
        rate=r"^frequency\t(\S+)",
        count=r"^no_of_samples\t(\d+)",
        columns=_FRAME_AND_TIME,
    ),
    Layout(
        "Qualisys",
        mark=r"^(file_version|no_of_frames|no_of_samples)\t(?s:.*)^data_included\t",
        titles=_TITLES_FROM_FRAME + r"|^([^\t\n]+ x\t(?:[^\t\n]+ )?y\t.*)",
        names=(r"^marker_names\t(.*)",),
        axes=True,
        leading=("Frame", "Time"),
        rate=r"^frequency\t(\S+)",
        count=r"^no_of_(?:frames|samples)\t(\d+)",
        columns=(
            *_FRAME_AND_TIME,
            Column("force_[xyz]$", "N"),
            Column(r"(.* )?([xyz]|residual)$|cop_[xyz]$", "mm"),
            Column("(roll|pitch|yaw)$", "deg"),
            Column(r"rot\[", "1"),
        ),
        event=r"^event\t(?P<text>.*)\t\d+\t(?P<time>\S+)$",
        hidden_is_zero=True,
    ),
    Layout(
        "rostopic",
        mark=r"^%time\tfield|^field.*\t%time$",
        titles=r"^(.*%time.*)",
        prefix=r"field\.",
        best_time="header.stamp",
        columns=(
            Column(r"%time|header\.stamp$", "ns", TIME),
            Column(r"header\.|layout\.", kind=UNUSED),
            Column(r"(wrench\.)?force\.[xyz]$", "N"),
            Column(r"(wrench\.)?torque\.[xyz]$", "N m"),
        ),
    ),
    Layout(
        "Shimmer",
        mark=_SHIMMER_TIME,
        titles=rf"^(.*{_SHIMMER_TIME}.*)",
        units=(rf"{_SHIMMER_TIME}.*\n+(.*)",),
        columns=(Column(f".*{_SHIMMER_TIME}", kind=TIME), Column(".*timestamp", kind=UNUSED)),
        ragged=True,
    ),
    Layout(
        "TRC",
        mark=r"^pathfiletype\t(?s:.*)^datarate\t",
        names=(r"^frame#?\ttime\t(.*)",),
        axes=True,
        leading=("Frame#", "Time"),
        always_leading=True,
        after="frame#?\t",
        unit=r"^datarate\t.*\n+(?:\S+\t){4}(\S+)",
        rate=r"^datarate\t.*\n+(\S+)",
        count=r"^datarate\t.*\n+(?:\S+\t){2}(\d+)",
        columns=(*_FRAME_AND_TIME, Column("", kind="marker")),
    ),
    Layout(
        "Xsens",
        mark=r"^//(?s:.*)^(packetcounter|counter|sampletimefine)\t",
        titles=r"^((?:packetcounter|counter|sampletimefine)\t.*)",
        rate=r"^//\s*(?:update|sample) rate:(.*)",
        columns=(
            Column("(packet)?counter$", kind=COUNTER),
            Column("sampletimefine$", "100 us", TIME),
            Column("sampletime|utc_|(year|month|day|second)$|status|rssi", kind=UNUSED),
            Column("(free)?acc_", "m/s^2"),
            Column("gyr_", "rad/s", "gyro"),
            Column("mag_", "a.u."),
            Column("velinc_", "m/s"),
            Column("(roll|pitch|yaw)$", "deg"),
            Column(r"mat\[|quat_|oriinc_", "1"),
            Column("pressure$", "Pa"),
            Column("temperature$", "°C"),
        ),
        wraps=(2**16,),
    ),
)
