"""Real exports, compared with what an independent reading of their rows gives."""

import json
import math
import struct

import h5py
import numpy as np
import pandas as pd
import pyedflib
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import loadmat

from robots import InputError

DEG = math.pi / 180


def check(run, expected):
    """Compare every channel, in the file's order, with (label, unit, rate, values)."""
    found = run.summary["channels"]
    assert len(found) == len(expected)
    for label, unit, rate, values in expected:
        (channel,) = [c for c in found if c["label"] == label]
        assert (channel["unit"], channel["samples"]) == (unit, len(values)), label
        assert channel["rate_hz"] == pytest.approx(rate, rel=2e-6), label
        assert_allclose(run[channel["name"]], values, rtol=1e-9, atol=1e-15, err_msg=label)


def warnings(run):
    return "\n".join(run.summary["warnings"])


def times(run, channel):
    return run.stream_of(channel).read("time")[:, 0]


def test_delsys(data, bring):
    path = data / "formats/delsys_trigno.csv"
    run, rows = bring(path), pd.read_csv(path, skiprows=17)
    kinds = {
        "EMG": ("V", 1259.259, 1),
        "ACC": ("m/s^2", 148.1481, 9.80665),
        "GYR": ("rad/s", 148.1481, DEG),
    }
    expected = []
    for label in rows.columns[1::2]:
        unit, rate, factor = kinds[label.split(": ")[1][:3]]
        expected.append((label, unit, rate, rows[label].dropna() * factor))
    check(run, expected)
    assert {name: len(s) for name, s in run.streams.items()} == {"emg": 2519, "acc": 297}
    assert_allclose(times(run, "acc.mini_sensor_10_acc_x_10"), rows["X[s].1"].dropna())
    assert "2519 of 81141" in warnings(run)


def test_bts(data, bring):
    path = data / "formats/bts_one_track.emt"
    rows, run = np.loadtxt(path, skiprows=11), bring(path)
    assert len(rows) == 33780
    check(run, [("Voltage:LDA~2", "V", 1000, rows[:, 2])])
    assert_allclose(times(run, "emg.voltage_lda_2"), rows[:, 1])
    assert not warnings(run)


def test_openbci(data, bring):
    path = data / "formats/openbci_v6.txt"
    rows, run = pd.read_csv(path, skiprows=4, skipinitialspace=True), bring(path)
    kinds = {"EXG": ("V", 1e-6), "Acc": ("m/s^2", 9.80665)}
    kinds |= dict.fromkeys(["Dig", "Ana", "Mar"], ("counts", 1))
    labels = [label for label in rows if label[:3] in kinds]
    check(run, [(c, kinds[c[:3]][0], 250, rows[c] * kinds[c[:3]][1]) for c in labels])
    assert_allclose(times(run, "exg.channel_7"), np.arange(2500) / 250)
    assert not warnings(run)


def test_opensignals_counts_stay_counts(data, bring):
    path = data / "formats/opensignals_emg.txt"
    rows, run = np.loadtxt(path), bring(path)
    labels = ["I1", "I2", "O1", "O2", "A1"]
    check(run, [(label, "counts", 1000, rows[:, i]) for i, label in enumerate(labels, 1)])
    assert not warnings(run)


@pytest.mark.parametrize(
    ("name", "sections"),
    [
        ("vicon_analogs.csv", [(0, 2000, 2000)]),
        ("vicon_trajectories.csv", [(0, 100, 414)]),
        ("vicon_devices_and_trajectories.csv", [(0, 300, 6), (12, 100, 2)]),
    ],
)
def test_vicon(data, bring, name, sections):
    lines = (data / "formats" / name).read_text("utf-8-sig").splitlines()
    rows, run = [line.split(",") for line in lines], bring(data / "formats" / name)
    units = {"V": ("V", 1), "N": ("N", 1), "mm": ("m", 1e-3), "N.mm": ("N m", 1e-3)}
    expected = []
    for top, rate, count in sections:
        for c, title in list(enumerate(rows[top + 3]))[2:]:
            if title:
                owner = next(cell for cell in rows[top + 2][c::-1] if cell)
                unit, factor = units[rows[top + 4][c]]
                values = [float(row[c] or "nan") * factor for row in rows[top + 5 :][:count]]
                expected.append((f"{owner.removeprefix('Imported ')} {title}", unit, rate, values))
    check(run, expected)
    for stream in run.streams.values():
        assert_allclose(stream.read("time")[:, 0], np.arange(len(stream)) / stream.rate)


@pytest.mark.parametrize(
    ("name", "skip", "separator", "rate", "lengths"),
    [
        ("opensim_ik.mot", 10, "\t", 100, 3),
        ("opensim_ik_comma.mot", 10, ",", 100, 6),
        ("opensim_id.sto", 6, "\t", 150, 0),
    ],
)
def test_opensim(data, bring, name, skip, separator, rate, lengths):
    path = data / "formats" / name
    rows, run = pd.read_csv(path, skiprows=skip, sep=separator), bring(path)
    expected = []
    for label in rows.columns[1:]:
        unit, factor = "rad", DEG
        if name.endswith(".sto"):
            unit, factor = "N" if "force" in label else "N m", 1
        elif label[-3:] in ("_tx", "_ty", "_tz") or "trans" in label:
            unit, factor = "m", 1
        expected.append((label, unit, rate, rows[label] * factor))
    assert sum(unit == "m" for _, unit, _, _ in expected) == lengths
    check(run, expected)
    assert_allclose(times(run, run.summary["channels"][0]["name"]), rows["time"])
    assert ("announces 250 rows" in warnings(run)) == ("comma" in name)


def test_c3d_against_its_raw_frames(data, bring):
    path = data / "formats/vicon_delsys_emg.c3d"
    raw, run = path.read_bytes(), bring(path)
    start = 512 * (struct.unpack_from("<H", raw, 16)[0] - 1)
    frames = np.frombuffer(raw, "<f4", 580 * (51 * 4 + 38 * 20), start).reshape(580, -1)
    points = frames[:, :204].reshape(580, 51, 4).astype(float)
    points = np.where(points[..., 3:] < 0, np.nan, points[..., :3] / 1000).reshape(580, -1)
    markers, analog = run.streams["marker"], run.streams["emg"]
    assert (markers.rate, analog.rate) == (100, 2000)
    assert (set(markers.units.values()), set(analog.units.values())) == ({"m"}, {"V"})
    assert_allclose(markers.read(*markers.units), points, rtol=1e-9)
    import ezc3d

    scales = ezc3d.c3d(str(path))["parameters"]["ANALOG"]
    factor = scales["SCALE"]["value"] * scales["GEN_SCALE"]["value"]
    assert_allclose(analog.read(*analog.units), frames[:, 204:].reshape(-1, 38) * factor, rtol=1e-6)
    assert "emg.biceps_emg4" in run


def test_edf(data, bring):
    path = data / "formats/bids_emg_wristbands.edf"
    signals, headers, _ = pyedflib.highlevel.read_edf(str(path))
    assert len(signals) == 32
    pairs = zip(headers, signals, strict=True)
    check(bring(path), [(header["label"], "V", 2000, values * 1e-6) for header, values in pairs])


def test_hdf5(data, bring):
    path = data / "imu-broad/02_undisturbed_slow_rotation_B.hdf5"
    run = bring(path, unit=["imu_acc*=m/s^2"], skip=["imu_gyr*", "imu_mag*", "opt*"])
    with h5py.File(path) as file:
        expected = [
            (f"imu_acc {n + 1}", "m/s^2", 2000 / 7, file["imu_acc"][:, n]) for n in range(3)
        ]
        check(run, [*expected, ("movement", "1", 2000 / 7, file["movement"][()])])


def test_numpy_with_two_clocks(data, bring):
    path = data / "elbow-force-shimmer/run3.npz"
    run, arrays = bring(path), np.load(path)
    assert_array_equal(run["emg.2"], arrays["emg_counts"][:, 1])
    assert_array_equal(times(run, "emg.2"), arrays["emg_time_s"])
    assert_allclose(times(run, "signal.load"), arrays["load_time_ms"] / 1000)


def test_matlab_cells(data, bring):
    path = data / "shoulder-envelopes/combined_functional_data_ASYMPTO.mat"
    run = bring(path, unit=["%"], skip=["*subject_ids*"])
    first = loadmat(path, simplify_cells=True)["individual_data"]["subject_data_R"].ravel()[0]
    assert len(run.summary["channels"]) == 20 * 4 * 6
    assert_allclose(run[run.summary["channels"][1]["name"]], first[:, 1] / 100)


def test_xdf_minimal(data, bring):
    run = bring(data / "formats/lsl_minimal.xdf")
    first = np.array([[192, 255, 238], [12, 22, 32]])
    rows = np.vstack([first, *(first[1] + n for n in (1, 2, 3, 0, 1, 2, 3))])
    check(run, [(f"SendDataC {i + 1}", "counts", 10, rows[:, i]) for i in range(3)])
    assert [event["detail"] for event in run.events[1:3]] == ["Hello", "World"]


def test_xdf_with_a_clock_reset(data, bring):
    import pyxdf

    path = data / "formats/lsl_clock_resets.xdf"
    with pytest.raises(InputError, match=r"no unit for 'BioSemi 1'.*--unit"):
        bring(path)
    run, series = bring(path, unit=["uV"]), pyxdf.load_xdf(str(path))[0][1]["time_series"]
    assert series.shape == (27815, 8)
    check(
        run, [(f"BioSemi {i + 1}", "V", 100, series[:, i].astype(float) * 1e-6) for i in range(8)]
    )
    assert len(run.events) == 175
    assert (np.diff(times(run, "eeg.biosemi_1")) > 0).all()
    for words in ("BioSemi jumps (a reset)", "gap of 273.5", "stated rate is 100 Hz"):
        assert words in warnings(run)


def test_noraxon_folder(data, cli, tmp_path):
    from twin.recording.run import Run

    folder = data / "elbow-noraxon"
    refused = cli("import", folder, "--out", "run")
    assert refused.returncode == 2
    assert "--unit" in refused.stderr
    assert not (tmp_path / "run").exists()
    flags = ["--unit", "uV", "--unit", "*flexion=deg", "--kind", "*ultium*=emg"]
    flags += ["--rename", "*flexion=elbow", "--rename", "*biceps*=emg.biceps"]
    result = json.loads(cli("import", folder, "--out", "run", *flags, "--json").stdout)
    assert [c["name"] for c in result["channels"]][:2] == ["angle.elbow", "emg.biceps"]
    run, expected = Run(tmp_path / "run"), []
    for path in folder.glob("*.csv"):
        unit, rate, factor = ("rad", 200, DEG) if "Flexion" in path.name else ("V", 2000, 1e-6)
        expected.append((path.stem, unit, rate, pd.read_csv(path)["value"] * factor))
    check(run, expected)
    assert {name: len(s) for name, s in run.streams.items()} == {"angle": 5348, "emg": 53480}


@pytest.mark.parametrize(
    "name", ["delsys_trigno.csv", "vicon_devices_and_trajectories.csv", "opensim_ik_comma.mot"]
)
def test_resaved_in_a_european_spreadsheet(data, bring, name):
    path = data / "formats" / name
    lines = path.read_text("utf-8").splitlines()
    lines = [
        line.replace(",", ";").replace(".", ",") if line[:1].isdigit() else line.replace(",", ";")
        for line in lines
    ]
    clean, resaved = bring(path), bring("\r\n".join(lines).encode("cp1252"))
    assert resaved.summary["channels"] == clean.summary["channels"]
    for channel in clean.summary["channels"]:
        assert_array_equal(resaved[channel["name"]], clean[channel["name"]])


@pytest.mark.parametrize(
    "name", ["vicon_delsys_emg.c3d", "bids_emg_wristbands.edf", "lsl_minimal.xdf"]
)
@pytest.mark.parametrize("share", [0.002, 0.1, 0.6])
def test_a_binary_file_cut_short_is_refused_or_reported(data, bring, capfd, name, share):
    raw = (data / "formats" / name).read_bytes()
    try:
        said = warnings(bring(raw[: int(share * len(raw))]))
    except InputError as error:
        said = str(error)
    assert any(w in said for w in ("damaged", "announces", "cut short", "no samples", "no rows"))
    assert not capfd.readouterr().out
