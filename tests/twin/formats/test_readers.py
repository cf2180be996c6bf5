"""Makers' layouts and faults that the real samples do not show."""

import json

import edfio
import numpy as np
import pytest
from numpy.testing import assert_allclose

from robots import InputError


def listing(run):
    return {c["name"]: (c["unit"], c["rate_hz"], c["samples"]) for c in run.summary["channels"]}


def test_noraxon_with_its_header(bring):
    run = bring(
        '"type","name","time_units","begin_time","frequency","count","units"\n'
        '"signal","RT BICEPS","s",0.0,2000,4,"uV"\n\n"time","value"\n0,1\n0.0005,2\n0.001,3\n'
    )
    assert listing(run) == {"emg.rt_biceps": ("V", 2000, 3)}
    assert_allclose(run["emg.rt_biceps"], [1e-6, 2e-6, 3e-6])
    assert run.summary["warnings"] == [
        "trial.dat: the header announces 4 rows, and the file holds 3"
    ]


def test_trigno_discover(bring):
    run = bring(
        "Application:, Trigno Discover (2.1)\nCollection Length (seconds):, 0.003\n"
        "Biceps (111), , , \nsensor mode: 65, , , \n"
        "EMG 1 Time Series (s), EMG 1 (mV), ACC X Time Series (s), ACC X (G)\n"
        ", 1000 Hz, , 500 Hz\n, 0.001 s, , 0.002 s, , Type\n"
        "0, 1, 0, 1, , General\n0.001, 2, 0.002, 2\n0.002, 3, , \n"
    )
    assert listing(run) == {
        "emg.biceps_emg_1": ("V", 1000, 3),
        "acc.biceps_acc_x": ("m/s^2", 500, 2),
    }
    assert_allclose(run["emg.biceps_emg_1"], [1e-3, 2e-3, 3e-3])


def test_lost_packets_show_through_a_counter_that_wraps(bring):
    device = {"column": ["nSeq", "A1"], "label": ["A1"], "sensor": ["EMGBITREV"]}
    device |= {"sampling rate": 100, "resolution": [4, 10]}
    kept = [n for n in range(40) if n not in (15, 16, 17)]
    run = bring(
        f"# OpenSignals Text File Format\n# {json.dumps({'id': device})}\n# EndOfHeader\n"
        + "".join(f"{n % 16}\t{n}\t\n" for n in kept)
    )
    assert_allclose(run.streams["emg"].read("time")[:, 0] * 100, kept)
    assert run.summary["warnings"] == ["trial.dat: gap of 0.04 s after 0.14 s (line 19)"]


def test_openbci_host_clock_jump(bring):
    rows = "".join(f"{n}, 1.5, {1.7e9 + n / 250 + 3 * (n > 5)}\n" for n in range(10))
    run = bring("%OpenBCI\n%Sample Rate = 250 Hz\nSample Index, EXG Channel 0, Timestamp\n" + rows)
    assert "jumps by 3 s against the sample index at line 10" in run.summary["warnings"][0]


def test_vicon_events_and_late_start(bring):
    run = bring(
        "Events\n100\nSubject,Context,Name,Time (s),Description\nS,Left,Foot Strike,1.25,\n\n"
        "Devices\n200\n,,Plate\nFrame,Sub Frame,Fz,Remarks\n,,N\n101,0,1,ok\n101,1,2,ok\n102,0,3\n"
    )
    assert_allclose(run.streams["force"].read("time")[:, 0], [1, 1.005, 1.01])
    assert [(e["time"], e["detail"]) for e in run.events] == [(1.25, "Foot Strike")]


def test_opensim_asks_for_units_that_no_convention_gives(bring):
    text = "Static Optimization\ninDegrees=yes\nendheader\ntime\tBIClong\n0\t1\n1\t2\n"
    with pytest.raises(InputError, match="no unit for 'BIClong'"):
        bring(text)


def test_edf_with_several_rates_and_an_annotation(bring, tmp_path):
    signals = [
        edfio.EdfSignal(np.linspace(0, 1, 2 * rate), rate, label=label, physical_dimension=unit)
        for label, unit, rate in [("EMG biceps", "mV", 100), ("elbow", "deg", 10)]
    ]
    edfio.Edf(signals, annotations=[edfio.EdfAnnotation(0.5, None, "go")]).write(tmp_path / "x")
    run = bring(tmp_path / "x")
    assert listing(run) == {"emg.biceps": ("V", 100, 200), "angle.elbow": ("rad", 10, 20)}
    assert [(e["time"], e["detail"]) for e in run.events] == [(0.5, "go")]
