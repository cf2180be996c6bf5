"""Small made-up files, one for each way in which real ones were misread or refused."""

import math
from pathlib import Path

import pytest

from twin.formats import read_manifest

SAMPLES = Path(__file__).with_name("samples")
G = 9.80665


def channels(rate, count, unit, **firsts):
    """Return {name: (unit, rate, samples, first value)}; `__` in a name stands for the dot."""
    return {name.replace("__", "."): (unit, rate, count, v) for name, v in firsts.items()}


def markers(kind, rate):
    firsts = {"elbow": (0.10025, 0.2005, 0.900125), "wrist": (0.35075, 0.21025, 0.8805)}
    return {
        f"{kind}.{name}_{axis}": ("m", rate, 6, value)
        for name, place in firsts.items()
        for axis, value in zip("xyz", place, strict=True)
    }


C3D = channels(1000, 20, "V", emg__emg1=1e-3)
EDF = channels(10, 30, "V", emg__biceps=1e-4)
BICEPS = channels(1000, 6, "V", emg__biceps=1.25e-5)
EXPECTED = {
    "biometrics.txt": channels(1000, 6, "V", emg__quad=1.25e-5, emg__ham=-3.1e-6)
    | channels(1000, 6, "rad", angle__knee=math.radians(40)),
    "biopac.txt": channels(2000, 6, "V", emg__biceps=1.25e-5, emg__triceps=-3.1e-6),
    "c3d_70000_frames.c3d": channels(1000, 70000, "V", emg__emg1=1e-3),
    "c3d_big_endian.c3d": C3D,
    "c3d_header_events.c3d": C3D,
    "c3d_latin1_unit.c3d": channels(1000, 20, "V", emg__emg1=1e-6),
    "c3d_long_description.c3d": C3D,
    "c3d_unsigned_offset.c3d": C3D,
    "discover_1_4.csv": channels(1259, 6, "V", emg__biceps_emg_1=1.25e-5)
    | channels(148, 2, "m/s^2", acc__biceps_acc_x=0.25 * G),
    "discover_heart_rate.csv": channels(1000, 6, "V", emg__biceps_emg_1=1.25e-5)
    | channels(1, 2, "Hz", signal__strap_heart_rate=70 / 60),
    "edf_colon_time.edf": EDF,
    "edf_micro_sign.edf": EDF,
    "edf_padded_count.edf": EDF,
    "edf_unused_channel.edf": EDF,
    "emg.h5": channels(1000, 6, "V", emg__1=1.25e-5, emg__2=-3.1e-6),
    "emg.npy": channels(1000, 6, "V", voltage__column_1=1.25e-5, voltage__column_2=-3.1e-6),
    "emg.xlsx": BICEPS,
    "folder_with_trc": BICEPS | markers("marker", 100),
    "labchart_blocks_comments.txt": channels(1000, 12, "V", emg__biceps=1.25e-5)
    | channels(1000, 12, "N", force__grip=20.5),
    "labchart_one_block.txt": BICEPS | channels(1000, 6, "N", force__grip=20.5),
    "labview.lvm": channels(1000, 6, "V", emg__emg=0.0125)
    | channels(1000, 6, "N", force__force=20),
    "markers.trc": markers("marker", 100),
    "motion_analysis.anc": channels(1000, 6, "counts", emg__emg1=125, signal__f1z=300),
    "ninapro_like.mat": channels(2000, 6, "V", emg__1=1.25e-5, emg__2=-3.1e-6)
    | channels(2000, 6, "1", signal__restimulus=0),
    "noraxon_muscle_name.csv": channels(2000, 6, "V", emg__tib_ant_rt=1.25e-5),
    "one_column_decimal_comma.txt": channels(1000, 6, "V", voltage__column_1=1.25125e-5),
    "openbci_v4.txt": channels(250, 6, "V", exg__channel_0=1.25e-5, exg__channel_1=-3.1e-6)
    | {
        f"acc.accel_channel_{n}": ("m/s^2", 250, 6, g * G) for n, g in enumerate((0.01, 0.02, 0.99))
    },
    "qualisys_no_titles.tsv": markers("position", 200),
    "rostopic.csv": channels(100, 6, "N", wrench__force__x=2.5),
    "shimmer.csv": channels(500, 6, "counts", emg__unit1_emg_ch1_24bit_uncal=1000),
    "wfdb.dat": channels(4000, 6, "V", emg__emg=1.25e-5),
    "wfdb.hea": channels(4000, 6, "V", emg__emg=1.25e-5),
    "xdf_one_trigger.xdf": channels(500, 20, "V", emg__amp_c1=1e-6),
    "xsens.txt": channels(100, 6, "m/s^2", acc__x=9.5125)
    | channels(100, 6, "1", signal__mat_1_1=0.6, signal__mat_1_2=0.8),
}
FLAGS = {
    "emg.npy": {"unit": ["mV"], "rate": 1000},
    "ninapro_like.mat": {"unit": ["V", "restimulus=1"]},
    "one_column_decimal_comma.txt": {"unit": ["uV"], "rate": 1000},
    "rostopic.csv": {"unit": ["N"]},
}
EVENTS = {
    "c3d_header_events.c3d": [(0.005, "RHS"), (0.015, "RTO")],
    "labchart_blocks_comments.txt": [(0.002, "go"), (0.006 + 0.002, "go")],
    "xdf_one_trigger.xdf": [(100.01, "7")],
}


@pytest.mark.parametrize("name", EXPECTED)
def test_sample(bring, name):
    run = bring(SAMPLES / name, **FLAGS.get(name, {}))
    found = {
        c["name"]: (c["unit"], c["rate_hz"], c["samples"], pytest.approx(run[c["name"]][0]))
        for c in run.summary["channels"]
    }
    assert found == EXPECTED[name]
    events = [(pytest.approx(event["time"]), event["detail"]) for event in run.events]
    assert events == EVENTS.get(name, [])


def test_a_manifests_kind_leaves_an_angle_an_angle(caplog):
    for trial in read_manifest(SAMPLES / "manifest_kind/manifest.csv"):
        found = trial.channels()
        shapes = {name: (c.unit, c.rate, len(c.values)) for name, c in found.items()}
        assert shapes == {"emg.quad": ("V", 1000, 800), "angle.knee": ("rad", 1000, 800)}
        assert found["angle.knee"].values[0] == pytest.approx(0.17453, abs=1e-5)
    assert caplog.text.count("angle.knee [deg] cannot be emg") == 1
