"""Tables as people save them."""

import math
import re

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from robots import InputError
from twin.formats import read_channels
from twin.formats.source import Options
from twin.formats.tables import numbers
from twin.formats.tables.text import MAX_BYTES

HEADER = "time [s],emg.biceps [µV],angle.elbow [°]\n"
ROWS = "0,0.5,1200.5\n0.001,-0.25,3\n0.002,1.5,4\n0.003,2,5\n"
CLEAN = HEADER + ROWS
EUROPEAN = HEADER.replace(",", ";") + ROWS.replace(",", ";").replace(".", ",")
SAVED = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf16 unmarked": CLEAN.encode("utf-16-be"),
    "cp1252": CLEAN.encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "decimal commas": EUROPEAN,
    "quoted decimal commas": re.sub(r"[^;\n]+", r'"\g<0>"', EUROPEAN).replace(";", ","),
    "thousands": EUROPEAN.replace("1200,5", "1.200,5"),
    "titles": "Trial 3, left arm\nWeight,72\nTime,12:30\n\n" + CLEAN,
    "sep line": "sep=;\n" + EUROPEAN,
    "blank rows": CLEAN.replace("\n", "\n\n,,\n  \n"),
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "capitals": "TIME [S],EMG.BICEPS [UV],ANGLE.ELBOW [DEG]\n" + ROWS,
    "spaces": CLEAN.replace(",", " , "),
    "blanks as separator": CLEAN.replace(",", "   "),
    "units row": "time,emg.biceps,angle.elbow\n(s),(uV),(deg)\n" + ROWS,
    "units in names": "time_s,EMG biceps (uV),elbow_deg\n" + ROWS,
    "milliseconds": HEADER.replace("[s]", "[ms]") + ROWS.replace("0.00", ""),
    "comments": "# made by a script\n# " + CLEAN + "# the end\n",
    "minus sign": CLEAN.replace("-", "\N{MINUS SIGN}"),
    "row numbers": "," + HEADER + "".join(f"{i},{r}\n" for i, r in enumerate(ROWS.split())),
    "text column": "who," + HEADER + "".join(f"P 1,{r}\n" for r in ROWS.split()),
}


@pytest.mark.parametrize("form", SAVED)
def test_same_result_however_it_was_saved(bring, form):
    (stream,) = bring(SAVED[form]).streams.values()
    assert (stream.rate, stream.units) == (1000, {"emg.biceps": "V", "angle.elbow": "rad"})
    expected = np.loadtxt(ROWS.split(), delimiter=",") * [1, 1e-6, math.pi / 180]
    assert_array_equal(stream.read("time", *stream.units), expected)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (HEADER, "no rows of numbers"),
        (b"PK\x03\x04\0\0\xff", "neither text nor"),
        (CLEAN.replace("1.5", "about 2"), "line 4: 'about 2' under 'emg.biceps'"),
        (CLEAN.replace("0,0.5", "#DIV/0!,0.5"), "line 2: '#DIV/0!' under 'time'"),
        (CLEAN.replace("0.002", ""), "line 4: the sample has no finite time"),
        (CLEAN.replace("1.5", "1,5"), "line 4: 4 cells in a table of 3"),
        (CLEAN.replace("1.5", '"1.5'), "line 4: a quote swallows"),
        (CLEAN + CLEAN, "line 6: 'time [s]' under 'time'"),
        (EUROPEAN.replace("1,5", "1.5"), "line 4: '1.5' under 'emg.biceps'"),
        ("time [ms];a [N]\n0;1,234\n1;2,345\n", "line 2: '1,234' may have a decimal mark"),
        ("a [N]\n0,5\n1,5\n", "--decimal"),
        ("time,a [N]\n0,1\n10,2\n20,3\n", "--unit 'time=ms'"),
        ("a [N],b [N]\n1,2\n3,4\n", "--rate"),
        ("time [s],a,b [N]\n0,1,2\n1,3,4\n", "no unit for 'a';"),
        ("time [s],a [N]\n3,1\n2,1\n1,1\n0,1\n", "line 3: time keeps running backwards"),
        ("time [s],бицепс [V]\n0,1\n1,2\n".encode("cp1251"), "line 1: this is not utf-8"),
        (CLEAN.encode() + b"0.004,1,\xe9\n", "line 6: this is not utf-8"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_refused_with_its_cause(bring, tmp_path, content, message):
    with pytest.raises(InputError, match=re.escape(message)):
        bring(content)
    assert not list(tmp_path.rglob("run"))


def test_flags_settle_what_is_ambiguous(bring):
    doubtful = "time [ms];a [N]\n0;1,234\n1;2,345\n"
    assert list(bring(doubtful, decimal=",")["force.a"]) == [1.234, 2.345]
    assert list(bring(doubtful, decimal=".")["force.a"]) == [1234, 2345]
    assert list(bring("a [N]\n0,5\n1,5\n", decimal=",", rate=10)["force.a"]) == [0.5, 1.5]
    assert bring("time,a [N]\n0,1\n10,2\n", unit=["time=ms"]).streams["force"].rate == 100
    assert "voltage.бицепс" in bring(
        "t [s],бицепс [V]\n0,1\n1,2".encode("cp1251"), encoding="cp1251"
    )
    run = bring("0,7\n4,8\n8,9\n", time="column 1", unit=["column 1=ms", "counts"], kind=["emg"])
    assert (list(run["emg.column_2"]), run.streams["emg"].rate) == ([7, 8, 9], 250)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ({"unit": ["bicep=V"]}, "did you mean 'emg.biceps'"),
        ({"unit": ["*=degg"]}, "did you mean 'deg'"),
        ({"rename": ["*=a"]}, "name one of them"),
        ({"rename": ["*elbow=emg.biceps"]}, "two channels would be"),
        ({"rename": ["elbow"]}, "incomplete"),
        ({"kind": ["a b"]}, "is no kind"),
        ({"skip": ["*"]}, "no channel is left"),
        ({"rate": math.nan}, "no sampling rate"),
        ({"time": "tim"}, "did you mean 'time'"),
        ({"encoding": "cp12511"}, "unknown encoding"),
    ],
)
def test_bad_flags(bring, flags, message):
    with pytest.raises(InputError, match=message):
        bring(CLEAN, **flags)


def test_each_channel_keeps_its_own_length_and_rate(bring):
    rows = [f"{i / 100},{i},{i if i % 4 == 0 else ''}" + f",{i}" * (i < 15) for i in range(20)]
    run = bring("time [s],a [V],b [V],c [V]\n" + "\n".join(rows))
    found = {c["label"]: (c["rate_hz"], c["samples"]) for c in run.summary["channels"]}
    assert found == {"a": (100, 20), "b": (25, 5), "c": (100, 15)}
    assert run.summary["warnings"] == ["trial.dat: c: no samples after line 16"]


def test_gaps_jumps_and_missing_samples_are_reported(bring):
    stamps = [*range(10), *range(30, 40), *range(35, 45)]
    run = bring("time [ms],a [V]\n" + "".join(f"{t},{t if t != 3 else 'n/a'}\n" for t in stamps))
    assert run.summary["warnings"] == [
        "trial.dat: gap of 0.021 s after 0.009 s (line 12)",
        "trial.dat: clock jumps back by 0.004 s after 0.039 s (line 22)",
        "samples are missing or not finite in voltage.a (1)",
    ]
    assert run.streams["voltage"].rate == 1000
    assert_allclose(run.streams["voltage"].read("time")[:, 0] * 1000, stamps)


def test_rate_from_coarse_stamps_dates_or_a_line_above(bring):
    coarse = bring("time [s],a [V]\n" + "".join(f"{i // 2 / 1000},1\n" for i in range(4000)))
    assert coarse.streams["voltage"].rate == 2000
    dated = "".join(f"2024-03-01 23:59:59.{i},{i}\n" for i in range(10))
    (stream,) = bring("datetime,a [V]\n" + dated).streams.values()
    assert (stream.rate, stream.read("time")[0, 0]) == (10, 0)
    assert bring("Sampling rate: 2 kHz\na [V],b [V]\n1,2\n3,4\n").streams["voltage"].rate == 2000


def test_blocks_do_not_change_the_result(bring, monkeypatch):
    """The decimal mark shows late, and clean blocks alternate with ragged ones."""
    rows = [f"{i};{i if i < 150 else f'{i},5'}" + ";" * (i % 70 == 0) for i in range(300)]
    text = "time [ms];a [N]\n" + "\n".join(rows)
    monkeypatch.setattr("twin.formats.tables.text.BLOCK_CHARACTERS", 100)
    assert list(bring(text)["force.a"]) == [i + 0.5 * (i >= 150) for i in range(300)]
    with pytest.raises(InputError, match="line 282: 'x'"):
        bring(text.replace("280,5", "x"))


def test_limits(bring, tmp_path, monkeypatch):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(MAX_BYTES + 1)
    with pytest.raises(InputError, match="over the limit of 4,096 MiB"):
        bring(tmp_path / "huge.csv")
    monkeypatch.setattr(numbers, "MAX_VALUES", 5)
    with pytest.raises(InputError, match="over the limit of 5 values"):
        bring(CLEAN)


PIECES = [
    "\n",
    "\n",
    ",",
    ";",
    "\t",
    " ",
    '"',
    "0",
    "1.5",
    "2,5",
    "nan",
    "inf",
    "time",
    "a [V]",
    "#",
]
STARTS = ["", CLEAN, "endheader\ntime,a\n", "BTS ASCII format\nFrame,Time,a\n"]
STARTS += [
    "Devices\n100\n,,a\nFrame,Sub Frame,b\n",
    "%OpenBCI\n%Sample Rate = 9\nSample Index,EXG\n",
    "Interval=\t1 s\nChannelTitle=\ta\n0\t1\nInterval=\t1 s\n",
    "1 msec/sample\n1 channels\na\nV\nCH1\n",
    "LabVIEW Measurement\nChannels\t1\nX_Value\ta\n",
]


@settings(max_examples=400, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.sampled_from(STARTS), st.lists(st.sampled_from(PIECES), max_size=25))
def test_any_text_gives_channels_or_an_input_error(tmp_path, start, pieces):
    path = tmp_path / "any.csv"
    path.write_text(start + "".join(pieces), encoding="utf-8")
    try:
        channels = read_channels(path, Options(rate=10, unit=["V"]))
    except InputError:
        return
    assert channels
    for channel in channels.values():
        assert len(channel.times) == len(channel.values) > 0
        assert np.isfinite(channel.times).all()
        assert 0 < channel.rate < math.inf
