"""C3D, EDF, arrays, workbooks and bags, and the formats that are only named."""

import gzip
import pickle
import re
import sys
import zipfile
from pathlib import Path

import edfio
import ezc3d
import h5py
import numpy as np
import openpyxl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pyarrow import parquet
from scipy.io import savemat

from robots import InputError
from tests.twin.formats.binaries import (
    c3d_bytes,
    convert_to_mcap,
    write_bag,
    write_mat73,
    write_mcap,
)

SAMPLES = Path(__file__).with_name("samples")
EMG = np.random.default_rng(0).normal(size=(40, 2))
NO_POINTS = np.zeros((3, 0, 4))


def listing(run):
    return {c["name"]: (c["unit"], c["rate_hz"], c["samples"]) for c in run.summary["channels"]}


def times(run, channel):
    return run.stream_of(channel).read("time")[:, 0]


def said(run):
    return "\n".join(run.summary["warnings"])


@pytest.mark.parametrize("processor", ["intel", "dec", "mips"])
@pytest.mark.parametrize("scale", [-1.0, 0.25])
def test_c3d_in_every_number_format(bring, processor, scale):
    points = np.array([[[40, -80, 0, 0]], [[1, 2, 3, -1]], [[44, 8, 12, 5]]])
    analog = np.arange(12).reshape(3, 2, 2) - 4
    parameters = {"ANALOG:OFFSET": [-3, 2048], "EVENT:TIMES": [1.0, 0.5], "EVENT:LABELS": ["Hit"]}
    raw = c3d_bytes(points, analog, parameters, processor=processor, scale=scale, frames=(11, 13))
    run = bring(raw)
    assert_allclose(run["marker.m0_y"], np.array([-80, np.nan, 8]) * abs(scale) / 1000)
    assert_array_equal(run["force.a0"], analog[..., 0].ravel() + 3)
    assert_array_equal(run["force.a1"], analog[..., 1].ravel() - 2048)
    assert_allclose(times(run, "force.a0"), 0.1 + np.arange(6) / 200)
    assert [(event["time"], event["detail"]) for event in run.events] == [(60.5, "Hit")]


@pytest.mark.parametrize("stated", [{"ANALOG:FORMAT": ["UNSIGNED"]}, {}])
def test_c3d_with_unsigned_integers(bring, stated):
    analog = np.array([100, 32768, 65000]).reshape(3, 1, 1)
    run = bring(c3d_bytes(NO_POINTS, analog, {"ANALOG:OFFSET": [32768]} | stated, scale=1.0))
    assert list(run["force.a0"]) == [100 - 32768, 0, 65000 - 32768]


@pytest.mark.parametrize(
    ("last", "parameters"),
    [
        (65535, {"TRIAL:ACTUAL_START_FIELD": [1, 0], "TRIAL:ACTUAL_END_FIELD": [66000, 1]}),
        (65535, {"POINT:LONG_FRAMES": [66000.0]}),
        (65535, {"POINT:FRAMES": [66000.0]}),
        (65535, {}),
        (66000 - 65536, {}),
    ],
)
def test_c3d_longer_than_its_header_counts(bring, last, parameters):
    analog = np.arange(66000).reshape(-1, 1, 1) % 100 + 1
    raw = c3d_bytes(np.zeros((66000, 0, 4)), analog, parameters, scale=1.0, frames=(1, last))
    assert_array_equal(bring(raw)["force.a0"], analog.ravel())


def test_c3d_as_another_library_writes_and_reads_it(bring, tmp_path):
    file = ezc3d.c3d()
    points = np.random.default_rng(0).normal(size=(4, 300, 5))  # more than one list of labels
    points[:3, 1, 2] = np.nan
    for group, rate, count, unit in (("POINT", 59.94, 300, "m"), ("ANALOG", 479.52, 2, "N")):
        file["parameters"][group]["RATE"]["value"] = [rate]
        file["parameters"][group]["LABELS"]["value"] = [f"c{n}" for n in range(count)]
        file["parameters"][group]["UNITS"]["value"] = [unit] * 2
    file["data"]["points"] = points
    file["data"]["analogs"] = EMG.T[None]
    file.add_event([0, 0.05], "Left", "Foot Off")
    file.write(str(tmp_path / "a.c3d"))
    run = bring(tmp_path / "a.c3d")
    markers = run.streams["marker"]
    assert (markers.rate, run.streams["force"].rate) == (59.94, 479.52)
    assert_allclose(markers.read(*markers.units), points[:3].T.reshape(5, -1), rtol=1e-6)
    assert_allclose(run["force.c1"], EMG[:, 1], rtol=1e-6)
    assert "marker.c299_z" in run
    assert [(event["cause"], event["detail"]) for event in run.events] == [("Left", "Foot Off")]


def test_c3d_whose_rates_disagree_says_so(bring):
    run = bring(c3d_bytes(NO_POINTS, np.ones((3, 2, 1)), {"ANALOG:RATE": [1000.0]}))
    assert "ANALOG:RATE is 1000 Hz, but the frames give 200 Hz" in said(run)


def test_discontinuous_edf_keeps_its_gaps(bring):
    signal = edfio.EdfSignal(np.arange(6.0), 2, label="a", physical_dimension="N")
    raw = edfio.Edf([signal], annotations=[]).to_bytes()
    run = bring(raw.replace(b"EDF+C", b"EDF+D").replace(b"+2\x14\x14", b"+7\x14\x14"))
    assert list(times(run, "force.a")) == [0, 0.5, 1, 1.5, 7, 7.5]


def test_bdf_and_an_edf_that_was_never_closed(bring):
    signal = edfio.BdfSignal(EMG[:, 0], 10, label="a", physical_dimension="N")
    assert_allclose(bring(edfio.Bdf([signal]).to_bytes())["force.a"], EMG[:, 0], atol=1e-5)
    raw = (SAMPLES / "edf_colon_time.edf").read_bytes()
    raw = raw[:236] + b"-1      1,0\0\0\0\0\0" + raw[252:]
    assert listing(bring(raw)) == {"emg.biceps": ("V", 10, 30)}


@pytest.mark.parametrize("version", ["5", "7.3"])
def test_matlab_structures(bring, tmp_path, version):
    labels = ["Biceps", "Triceps"] if version == "7.3" else np.array(["Biceps", "Triceps"], object)
    variables = {
        "emg": {"data": EMG.T, "Fs": 2000.0, "units": "mV", "labels": labels},
        "knee": {"t": np.arange(4) / 50, "angle_deg": np.array([0, 90, 180, 90])},
        "subject": 3,
        "cube": np.zeros((2, 3, 4)),
    }
    path = tmp_path / "trial.mat"
    write_mat73(path, variables) if version == "7.3" else savemat(path, variables)
    run = bring(path)
    assert listing(run) == {
        "emg.biceps": ("V", 2000, 40),
        "emg.triceps": ("V", 2000, 40),
        "angle.knee_angle": ("rad", 50, 4),
    }
    assert_allclose(run["emg.triceps"], EMG[:, 1] / 1000)
    assert re.search(r"left out: cube \(shape", said(run))


def test_matlab_array_of_structures_and_an_interval(bring, tmp_path):
    channels = np.zeros(2, [("name", object), ("values", object), ("unit", object)])
    channels[0] = ("grip", EMG[:, 0], "N")
    channels[1] = ("soleus", EMG[:, 1], "uV")
    savemat(tmp_path / "a.mat", {"ch": channels, "isi": 0.5, "isi_units": "ms"})
    assert listing(bring(tmp_path / "a.mat")) == {
        "force.ch_1_grip": ("N", 2000, 40),
        "emg.ch_2_soleus": ("V", 2000, 40),
    }


def test_names_and_rates_that_describe_no_column(bring, tmp_path):
    arrays = {"emg": EMG, "heart_rate": EMG[:, 0], "fs": [100, 100], "heart_fs": 100}
    np.savez(tmp_path / "a.npz", **arrays, name="trial.one", labels=["rest", "grip"] * 20)
    run = bring(tmp_path / "a.npz", unit=["V", "heart_rate=Hz"])
    assert list(listing(run)) == ["emg.1", "emg.2", "signal.heart_rate"]


def test_each_array_takes_its_own_clock(bring, tmp_path):
    arrays = {"emg_time_s": np.arange(40) / 500, "emg_counts": EMG.round()}
    arrays |= {"load_time_ms": [0, 100, 200], "load [N]": [1, 2, 3], "notes": [{}]}
    np.savez(tmp_path / "a.npz", **arrays)
    run = bring(tmp_path / "a.npz")
    assert listing(run) == {
        "emg.1": ("counts", 500, 40),
        "emg.2": ("counts", 500, 40),
        "force.load": ("N", 10, 3),
    }
    assert "notes (pickled" in said(run)


@pytest.mark.parametrize(
    "about",
    [
        {"info": {"fs": 2000, "unit": "uV"}},
        {"fsEMG": "2000 Hz", "EMGUnits": "uV"},
        {"fsamp": 2, "fsamp_unit": "kHz", "unit": "uV", "header": {"unit": "V"}},
    ],
)
def test_other_places_of_a_rate_and_a_unit(bring, tmp_path, about):
    savemat(tmp_path / "a.mat", {"emg": EMG[:, 0], **about})
    run = bring(tmp_path / "a.mat", rate=5, unit=["V"])
    assert listing(run) == {"emg.emg": ("V", 2000, 40)}
    assert_allclose(run["emg.emg"], EMG[:, 0] / 1e6)


def test_a_stated_scale_is_applied_or_pointed_out(bring, tmp_path):
    with h5py.File(tmp_path / "a.nwb", "w") as file:
        file["emg/data"] = file["load/data"] = [10, 20]
        file["emg/data"].attrs.update(unit="volts", conversion=0.5, offset=1)
        file["load/data"].attrs.update(unit="N", gain=200)
        file["starting_time"] = 0.0
        file["starting_time"].attrs.update(rate=100.0, unit="seconds")
    run = bring(tmp_path / "a.nwb")
    assert listing(run) == {"emg.emg": ("V", 100, 2), "force.load": ("N", 100, 2)}
    assert_array_equal(run["emg.emg"], [6, 11])
    assert "gain' is not applied" in said(run)


def test_matlab_export_of_labchart(bring, tmp_path):
    variables = {"data": np.arange(1.0, 9), "titles": ["Biceps", "Grip"], "unittext": ["V", "N"]}
    variables |= {"datastart": [[1, 7], [5, -1]], "dataend": [[4, 8], [6, -1]]}
    variables |= {"samplerate": [[4, 4], [2, 0]], "unittextmap": [[1, 1], [2, -1]]}
    savemat(tmp_path / "a.mat", variables)
    run = bring(tmp_path / "a.mat")
    assert listing(run) == {"emg.biceps": ("V", 4, 6), "force.grip": ("N", 2, 2)}
    assert_array_equal(run["emg.biceps"], [1, 2, 3, 4, 7, 8])
    assert_allclose(times(run, "emg.biceps"), np.arange(6) / 4)


def test_records_and_a_column_of_times(bring, tmp_path):
    records = np.array([(0, 5), (0.25, 6)], [("time", float), ("force.x [N]", int)])
    np.save(tmp_path / "a.npy", records)
    assert listing(bring(tmp_path / "a.npy")) == {"force.x": ("N", 4, 2)}
    np.save(tmp_path / "b.npy", [[0, 5], [4, 6], [8, 7]])
    run = bring(tmp_path / "b.npy", time="column 1", unit=["column 1=ms", "N"])
    assert listing(run) == {"force.column_2": ("N", 250, 3)}


def test_hdf5_attributes_are_inherited_and_no_other_file_is_opened(bring, tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.attrs["sampling_rate"] = 100
        file["imu/acc"] = EMG
        file["imu/acc"].attrs.update({"units": "g", "columns": ["x", "y"]})
        file["grip"] = EMG[:10, 0]
        file["grip"].attrs.update({"unit": "N", "fs": 25})
        file["other"] = h5py.ExternalLink(str(SAMPLES / "emg.h5"), "emg")
    run = bring(tmp_path / "a.h5")
    assert listing(run) == {
        "force.grip": ("N", 25, 10),
        "acc.imu_acc_x": ("m/s^2", 100, 40),
        "acc.imu_acc_y": ("m/s^2", 100, 40),
    }
    assert "other (a link)" in said(run)


def test_parquet_with_dates(bring, tmp_path):
    stamps = pa.array([1_700_000_000_000, 1_700_000_000_250], pa.timestamp("ms"))
    parquet.write_table(pa.table({"timestamp": stamps, "a [N]": [1, 2]}), tmp_path / "a")
    assert listing(bring(tmp_path / "a")) == {"force.a": ("N", 4, 2)}


def test_a_workbook_with_a_makers_layout_a_table_and_notes(bring, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["recorded on the left side"])
    markers = book.create_sheet("Markers")
    for line in (SAMPLES / "markers.trc").read_text().splitlines():
        markers.append([float(c) if c[:1].isdigit() else c for c in line.split("\t")])
    grip = book.create_sheet("Hand")
    for row in ([], [None, "time [ms]", "grip [N]"], [None, 0, 1.234], [None, 10, 2.345]):
        grip.append(row)
    book.save(tmp_path / "a.xlsx")
    run = bring(tmp_path / "a.xlsx")
    assert list(run["force.hand_grip"]) == [1.234, 2.345]
    assert run["marker.markers_wrist_z"][0] == pytest.approx(0.8805)
    assert "sheet 'Sheet' is left out" in said(run)


@pytest.mark.parametrize("form", ["ROS 1", "ROS 2", "db3", "MCAP", "MCAP of ROS 1"])
def test_joint_states_and_wrenches(bring, tmp_path, form):
    path = tmp_path / "bag"
    write_mcap(path) if form == "MCAP" else write_bag(path, 1 if "ROS 1" in form else 2)
    if form == "MCAP of ROS 1":
        path = convert_to_mcap(path)
    run = bring(path / "bag.db3" if form == "db3" else path)
    assert {name: stream.rate for name, stream in run.streams.items()} == {
        "joint_states": 100,
        "ft": 100,
    }
    assert run.streams["joint_states"].units == {
        **dict.fromkeys(["position.Elbow", "position.wrist"], "rad"),
        **dict.fromkeys(["effort.Elbow", "effort.wrist"], "N m"),
    }
    steps = np.arange(5)
    for name, factor in {"position.Elbow": 0.1, "effort.wrist": 1, "moment.z": -1}.items():
        assert_allclose(run[name], factor * steps)
        assert_allclose(times(run, name), steps / 100, atol=1e-6)
    assert "/note (std_msgs/msg/String" in said(run)


def zipped(path, name):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr(name, "1,2")


def giant(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("emg", (10**9, 8), float, chunks=(1000, 8))


@pytest.mark.parametrize(
    ("name", "write", "message"),
    [
        ("a.acq", lambda p: p.write_bytes(b"\0\0\0\x84" * 99), "AcqKnowledge file.*save it"),
        ("a", lambda p: p.write_bytes(b"TDSm\x0e\0\0\0"), "TDMS file.*npTDMS"),
        ("a.csv", lambda p: p.write_bytes(gzip.compress(b"1,2")), "gzip file.*unpack"),
        ("a.pkl", lambda p: p.write_bytes(pickle.dumps([1.0])), "pickle.*npz"),
        ("a.bin", lambda p: p.write_bytes(bytes(range(256))), "a binary file.*export it as"),
        ("a.bin", lambda p: p.write_bytes(b"\5\0\0\0\7\0" * 99), "a binary file"),
        ("a.zip", lambda p: zipped(p, "a.csv"), "ZIP archive.*unpack"),
        ("a.docx", lambda p: zipped(p, "word/document.xml"), "Word"),
        ("a.npy", lambda p: np.save(p, np.array([{}, {}])), "pickled.*save the samples"),
        ("a.npy", lambda p: np.save(p, np.zeros((2, 3, 4))), r"shape \(2, 3, 4\)"),
        ("a.hea", lambda p: p.write_bytes((SAMPLES / "wfdb.hea").read_bytes()), "needs .*wfdb.dat"),
        ("a.h5", giant, "announces over the limit of 500,000,000 values"),
    ],
)
def test_what_is_not_read_is_named_with_a_remedy(bring, tmp_path, name, write, message):
    write(tmp_path / name)
    with pytest.raises(InputError, match=message) as caught:
        bring(tmp_path / name)
    assert not re.search("damaged|cut short", str(caught.value))


def test_a_missing_library_is_answered_with_its_install_command(bring, monkeypatch):
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(InputError, match=re.escape('pip install ".[formats]"')):
        bring(SAMPLES / "emg.h5")
