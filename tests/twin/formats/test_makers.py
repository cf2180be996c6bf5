"""Forms of makers' text exports, and headers that a plain table may have."""

import re
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from robots import InputError
from twin.formats import read_channels
from twin.formats.tables.text import MAX_LINE

SAMPLES = Path(__file__).with_name("samples")
NAN = np.nan


def sample(name):
    return (SAMPLES / name).read_text("utf-8")


def times(run, channel):
    return run.stream_of(channel).read("time")[:, 0]


def said(run):
    return "\n".join(run.summary["warnings"])


BIOMETRICS = (
    "File Name: a.log\n"
    "Channel 4: 'Recto Femoral', 2 values, engineering units: mV, no filters.\n"
    "Channel 5: 'A1', 2 values, engineering units: mV, no filters.\n"
    "Channel 6: '  X axis', 2 values, raw ADC, no filters.\n"
    "Channel 8: 'Flexo-Extension', 3 values, engineering units: deg, no filters.\n"
    "Digitals combined (event=16, d=8, c=4, b=2, a=1): 3 values, .\n\n"
    "0.5\t1\t7\t90\t31\n0.25\t2\t8\t180\t31\n\t\t\t0\t15\n\t\t\t\t\n"
)
BIOPAC = (
    "a.acq\n0.5 msec/sample\n2 channels\nEMG (5 - 250 Hz)\nmV\nGrip\nN\n"
    "min\tCH1\tCH40\t\n\t2\t2\t\n0\t1.5\t3\t\n8.33333E-06\t2.5\t4\t\n"
)
LABCHART = (
    "Interval=\t0.5 ms\nExcelDateTime=\t{}\tx\nChannelTitle=\tBiceps\tFlow\nRange=\t{}\t10 V\n"
)
LABCHART += "UnitName=\t*\tN\n"
LVM = "LabVIEW Measurement\t\nSeparator\tTab\nDecimal_Separator\t,\n***End_of_Header***\t\n\n"
SEGMENT = "Channels\t1\t\nY_Unit_Label\tNewtons\t\nDelta_X\t0,25\t\n***End_of_Header***\t\t\n"
SEGMENT += "X_Value\tGrip\tComment\n"
OPENBCI = "%OpenBCI Raw EEG Data\n%Sample Rate = 250.0 Hz\n%First Column = SampleIndex\n%Other: "
QTM = "NO_OF_FRAMES\t2\nFREQUENCY\t120\nDATA_INCLUDED\t3D\nEVENT\tHit\t3\t0.017\nMARKER_NAMES\tA\n"
TRC = (
    "PathFileType\t4\t(X/Y/Z)\ta.trc\nDataRate\tCameraRate\tNumFrames\tNumMarkers\tUnits\n"
    "60\t60\t2\t2\tm\nFrame#\tTime\tR.Hip\t\t\tToe\n\t\tX1\tY1\tZ1\tX2\tY2\tZ2\n"
)
# Text, flags, and some channels with their rate and values.
FORMS = {
    "Biometrics with digitals, raw counts and no rate": (
        BIOMETRICS.encode("utf-16"),
        {"rate": 1000},
        {
            "emg.recto_femoral": (1000, [5e-4, 2.5e-4]),
            "emg.a1": (1000, [1e-3, 2e-3]),
            "signal.x_axis": (1000, [7, 8]),
            "angle.flexo_extension": (1000, [np.pi / 2, np.pi, 0]),
            "digital.digitals": (1000, [31, 31, 15]),
        },
    ),
    "Biopac with a time column": (BIOPAC, {}, {"force.grip": (2000, [3, 4])}),
    "Biopac with words in its counts": (
        BIOPAC.replace("\t2\t2", "\t2 samples\t2 samples").replace("\t", ","),
        {},
        {"emg.5_250_hz": (2000, [1.5e-3, 2.5e-3])},
    ),
    "Biopac with no counts and a blank unit": (
        "a.acq\n1 msec/sample\n2 channels\nA\n\nB\nN\nCH1,CH2,\n0.5,1,\n2,3,\n",
        {"unit": ["N"]},
        {"force.a": (1000, [0.5, 2]), "force.b": (1000, [1, 3])},
    ),
    "Biopac with one channel and decimal commas": (
        "a.acq\n0,5 msec/sample\n1 channels\nA\nN\nCH1\n3\n0,05\n1,5\n2,25\n",
        {},
        {"force.a": (2000, [0.05, 1.5, 2.25])},
    ),
    "LabChart with no time column": (
        LABCHART.format(0, "2 mV") + "1\t2\n3\tNaN\t#1 a\n",
        {},
        {"emg.biceps": (2000, [1e-3, 3e-3]), "force.flow": (2000, [2, NAN])},
    ),
    "LabVIEW with segments and no time": (
        LVM + SEGMENT + "\t1,250\n\t2,500\n\n" + SEGMENT + "\t3,000\n",
        {},
        {"force.grip": (4, [1.25, 2.5, 3])},
    ),
    "LabVIEW with a time for each channel": (
        LVM + "Channels\t2\nY_Unit_Label\tN\t\tVolts\nX_Value\tA\tX_Value\tB\tComment\n"
        "0\t1\t0\t5\n0,5\t2\t0,25\t6\n\t\t0,5\t7\n",
        {},
        {"force.a": (2, [1, 2]), "voltage.b": (4, [5, 6, 7])},
    ),
    "LabVIEW with a rounded interval": (
        LVM
        + SEGMENT.replace("0,25", "0,000488")
        + "".join(f"{n / 2048:.6f}\t1\n".replace(".", ",") for n in range(99)),
        {},
        {"force.grip": (2048, [1] * 99)},
    ),
    "OpenBCI 4 with other columns than the accelerometer's": (
        sample("openbci_v4.txt").replace("0.990, ", "0.990, 7, "),
        {"unit": ["counts"]},
        {"signal.aux_3": (250, [7] * 6)},
    ),
    "OpenBCI 3 with a stamp in ms and no count of channels": (
        OPENBCI + "Accel Data (in G)\n" + "0, 1, 2, 3, 4, 0, 0, 1, 1500000000000\n" * 3,
        {},
        {"exg.channel_3": (250, [4e-6] * 3), "acc.accel_channel_2": (250, [9.80665] * 3)},
    ),
    "OpenBCI 1 with unscaled columns": (
        OPENBCI + "unscaled Aux data\n" + "0, 1, 2, 3, 4, 5, 6, 7, 8, 0, 0, 1024\n" * 3,
        {},
        {"exg.channel_7": (250, [8e-6] * 3), "signal.aux_2": (250, [1024] * 3)},
    ),
    "OpenBCI 1 with no other columns": (
        OPENBCI + "unscaled Aux data\n" + "0, 1, 2, 3, 4, 5, 6, 7, 8\n" * 3,
        {},
        {"exg.channel_7": (250, [8e-6] * 3)},
    ),
    "LabVIEW with an interval for each channel": (
        LVM + "Channels\t2\nY_Unit_Label\tN\tN\nDelta_X\t0,25\t0,5\nX_Value\tA\tB\tComment\n"
        "\t1\t5\n\t2\t6\n\t3\n\t4\n",
        {},
        {"force.a": (4, [1, 2, 3, 4]), "force.b": (2, [5, 6])},
    ),
    "LabVIEW with notes above each segment": (
        LVM + "".join(f"Notes\tx\n{SEGMENT}{t}\t1,500\n{t},25\t2,500\n" for t in (0, 1)),
        {},
        {"force.grip": (4, [1.5, 2.5] * 2)},
    ),
    "a row of units that starts with a key": (
        "Units:\tmN\tkN\na\tb\n1\t2\n3\t4\n",
        {"rate": 1, "unit": ["V"]},
        {"force.a": (1, [1e-3, 3e-3]), "force.b": (1, [2e3, 4e3])},
    ),
    "LabVIEW that knows no interval": (
        LVM + SEGMENT.replace("0,25", "1,000000") + "0\t1\n0,1\t2\n0,2\t3\n",
        {},
        {"force.grip": (10, [1, 2, 3])},
    ),
    "LabChart with dates": (
        LABCHART.format(45000, "2 mV") + "3/15/2023\t0\t1\t5\n3/15/2023\t0.0005\t2\t6\n",
        {},
        {"force.flow": (2000, [5, 6])},
    ),
    "TRC with a marker that has no name": (
        TRC + "1\t0.00" + "\t1" * 8 + "\t7\n2\t0.02" + "\t1" * 8 + "\t8\n",
        {},
        {"marker.unnamed_1_z": (60, [7, 8])},
    ),
    "Shimmer with dates": (
        "S_Timestamp_FormattedUnix_CAL\tS_EMG_CH1_CAL\nyyyy/mm/dd hh:mm:ss.000\tmV\n"
        "2020/01/02 10:00:00.000\t1\n2020/01/02 10:00:00.250\t2\n",
        {},
        {"emg.s_emg_ch1_cal": (4, [1e-3, 2e-3])},
    ),
    "EMGworks with no header, and zeros after a slow channel": (
        "X [s],a [N],X [s],b [N]\n0,1,0,5\n0.25,2,0.5,0\n0.5,3,0,0\n0.75,0,0,0\n",
        {},
        {"force.a": (4, [1, 2, 3, 0]), "force.b": (2, [5, 0])},
    ),
    "units after commas": ('"Time,s","Grip,N"\n0,1\n1,2\n', {}, {"force.grip": (1, [1, 2])}),
    "numbered rows and columns, as pandas saves them": (
        ",0,1\n0,512,498\n1,505,520\n",
        {"rate": 1, "unit": ["counts"]},
        {"signal.column_2": (1, [512, 505])},
    ),
    "Trigno Discover whose first sample is missing": (
        sample("discover_1_4.csv").replace("0.0125", "NaN"),
        {},
        {"acc.biceps_acc_x": (148, [0.25 * 9.80665] * 2)},
    ),
    "decimal commas with a missing sample": (
        "1,05\n-2,5\nNaN\n",
        {"rate": 1, "unit": ["N"]},
        {"force.column_1": (1, [1.05, -2.5, NAN])},
    ),
    "Qualisys with titles and a hidden marker": (
        QTM + "Frame\tTime\tA X\tA Y\tA Z\n1\t0.000\t1\t0\t3\n2\t0.008\t0.000\t0.000\t0.000\n",
        {},
        {"position.a_y": (120, [0, NAN])},
    ),
    "Qualisys with times and no titles": (
        QTM + "1\t0.000\t1\t2\t3\n2\t0.008\tNULL\tNULL\tNULL\n",
        {},
        {"position.a_x": (120, [1e-3, NAN])},
    ),
    "Qualisys analog channels": (
        "NO_OF_SAMPLES\t2\nFREQUENCY\t1000\nDATA_INCLUDED\tAnalog\nCHANNEL_NAMES\tSoleus\tB\n"
        "CHANNEL_GAIN\t1\t1\n\n0.5\t1\n0.25\t2\n",
        {"unit": ["V"]},
        {"emg.soleus": (1000, [0.5, 0.25])},
    ),
    "TRC whose last marker is hidden": (
        TRC + "1\t0.000\t1\t2\t3\n2\t0.017\t\t\t\t\t\t\n",
        {},
        {"marker.r_hip_z": (60, [3, NAN]), "marker.toe_x": (60, [NAN, NAN])},
    ),
    "Xsens with ticks and no rate": (
        "// MT Manager\nPacketCounter\tSampleTimeFine\tGyr_Z\tRoll\n1\t500\t2\t90\n2\t600\t3\t0\n",
        {},
        {"gyro.gyr_z": (100, [2, 3]), "angle.roll": (100, [np.pi / 2, 0])},
    ),
    "rostopic with no stamps": (
        "%time,field.header.stamp,field.wrench.torque.z\n"
        "1700000000000000000,0,1\n1700000000250000000,0,2\n",
        {},
        {"wrench.torque.z": (4, [1, 2])},
    ),
    "Shimmer with raw and calibrated clocks": (
        "S_Timestamp_UNCAL,S_Timestamp_Unix_CAL,S_Accel_LN_X_CAL,S_GSR_CAL\n"
        "no_units,ms,m/(s^2),uS\n64,1.7E12,9.5,2\n128,1.7000000005E12,9,3\n",
        {},
        {"acc.s_accel_ln_x_cal": (2, [9.5, 9]), "signal.s_gsr_cal": (2, [2e-6, 3e-6])},
    ),
    "a rate and a unit above untitled columns": (
        "// Update Rate: 50Hz\nUnit: mN\n1\t5\n3\t4\n",
        {},
        {"force.column_1": (50, [1e-3, 3e-3])},
    ),
    "a row that counts the samples": (
        "a [N],b [N]\n2,2\n0.5,1\n1.5,2\n",
        {"rate": 1},
        {"force.a": (1, [0.5, 1.5])},
    ),
    "a row that numbers the columns": (
        "0,1,2\n0.5,1,3\n1.5,2,3\n",
        {"rate": 1, "unit": ["N"]},
        {"force.column_1": (1, [0.5, 1.5])},
    ),
    "a row of remarks below the titles": (
        "time [s],a [N],b [N]\nRAW,CAL,CAL\n0,1,2\n1,3,4\n",
        {},
        {"force.b": (1, [2, 4])},
    ),
    "stamps since 1970 with no unit": (
        "timestamp,Barometer (hPa)\n1700000000000000000,1000\n1700000000500000000,990\n",
        {},
        {"signal.barometer": (2, [1e5, 0.99e5])},
    ),
    "indices in titles": (
        "t [s],q[0],q[1]\n0,1,2\n1,3,4\n",
        {"unit": ["rad"]},
        {"angle.q_1": (1, [2, 4])},
    ),
    "decimal commas between blanks": (
        "1,5 200,5\n2,5 300,25\n",
        {"rate": 1, "unit": ["N"]},
        {"force.column_2": (1, [200.5, 300.25])},
    ),
    "two columns of counts": (
        "512,498\n505,520\n",
        {"rate": 1, "unit": ["counts"]},
        {"signal.column_2": (1, [498, 520])},
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_form(bring, form):
    text, flags, expected = FORMS[form]
    run = bring(text, **flags)
    for name, (rate, values) in expected.items():
        assert run.stream_of(name).rate == rate
        assert_allclose(run[name], values, err_msg=name)


@pytest.mark.parametrize(
    "name",
    [
        *("biometrics.txt", "labchart_blocks_comments.txt", "markers.trc", "motion_analysis.anc"),
        *("qualisys_no_titles.tsv", "xsens.txt"),
    ],
)
def test_resaved_with_semicolons_and_decimal_commas(bring, name):
    text = re.sub(r"(?<=\d)\.(?=\d)", ",", sample(name)).replace("\t", ";")
    clean = bring(SAMPLES / name)
    resaved = bring(text.encode("utf-16"), decimal=",")
    assert (resaved.summary["channels"], resaved.events) == (
        clean.summary["channels"],
        clean.events,
    )
    for channel in clean.summary["channels"]:
        assert_array_equal(resaved[channel["name"]], clean[channel["name"]])


def test_blocks_lie_at_their_dates_and_may_differ_in_range(bring):
    first = LABCHART.format(45000, "2 mV") + "0\t1\t0\n0.0005\t2\t0\n"
    later = LABCHART.format(45000 + 10 / 86400, "10 V") + "0\t3\t0\n0.0005\t4\t0\t#* a #2 b\n"
    run = bring(first + later)
    assert_allclose(run["emg.biceps"], [1e-3, 2e-3, 3, 4])
    assert_allclose(times(run, "emg.biceps"), [0, 0.0005, 10, 10.0005], atol=1e-6)
    assert [(round(e["time"], 4), e["detail"]) for e in run.events] == [(10.0005, t) for t in "ab"]


def test_xsens_with_empty_columns_and_a_rule_for_its_counter(bring):
    text = "// Update Rate: 100Hz\nPacketCounter\tLatitude\tAcc_X\n1\t\t2\n2\t\t3\n"
    run = bring(text, skip=["PacketCounter"])
    assert run.streams["acc"].units == {"acc.x": "m/s^2"}
    assert "empty columns are left out: Latitude" in said(run)


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (
            sample("biometrics.txt").rpartition("0.0063")[0],
            "announces 6 rows, and the file holds 4",
        ),
        ("a,b\n1000,1000\n" + "0.5,1\n0.25,2\n" * 4, "line 2 is far from the samples"),
        ("0\n0.5\n0.25\n", "perhaps line 1 numbers the columns"),
        ("".join(f"{n / 100},7\n" for n in range(12)), "pass --time 'column 1'"),
    ],
)
def test_doubts_are_pointed_out(bring, text, warning):
    assert warning in said(bring(text, rate=1000, unit=["V"]))


def test_a_program_finds_a_muscle_by_its_unit_too():
    channels = read_channels(SAMPLES / "noraxon_muscle_name.csv")
    assert list(channels) == ["emg.tib_ant_rt"]
    assert channels["voltage.tib_ant_rt"] is channels["emg.tib_ant_rt"]
    assert channels.get("voltage.tib_ant_rt") is channels["emg.tib_ant_rt"]
    assert "voltage.tib_ant_rt" in channels
    assert "signal.tib_ant_rt" not in channels


def test_voltages_beside_a_muscle_are_pointed_out(bring):
    assert "SO: no muscle is known" in said(bring("t [s],VL [uV],SO [uV]\n0,1,2\n1,2,3\n"))


def test_lost_xsens_packets_leave_a_gap(bring):
    rows = "".join(f"{n % 2**16}\t1\n" for n in (65533, 65534, 65535, 65538, 65539))
    run = bring("// Update Rate: 100Hz\nPacketCounter\tAcc_X\n" + rows)
    assert_allclose(times(run, "acc.x"), [0, 0.01, 0.02, 0.05, 0.06])


def test_a_stated_rate_goes_before_the_flag(bring):
    run = bring(SAMPLES / "biopac.txt", rate=1000)
    assert run.streams["emg"].rate == 2000
    assert "--rate 1000 is not used: the file states 2000 Hz" in said(run)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (BIOMETRICS, "--rate"),
        (BIOMETRICS.replace("\t31", "\t31\t1"), "names 5 channels, and the rows hold 6"),
        (BIOPAC.replace("0.5 msec", "0 msec"), "line 2: the interval is '0'"),
        (QTM + "#DIV/0!\t2\t3\n1\t2\t3\n4\t5\t6\n", "line 6: '#DIV/0!' under 'A x'"),
        (
            TRC.replace("Toe", "A\tB\tC") + "1\t0\t1\t2\t3\n",
            "names 12 channels, and the rows hold 5",
        ),
        ("t [s],a [N]\n" + "0,1\n" * 20 + "1,\0\n", "line 22: a NUL byte"),
        (TRC, "no rows of numbers"),
        ("12,5\n-3,2\n7,3\n", "--decimal"),
        ("12,5125\n3,208\n7,31702\n", "--decimal"),
        ("1," * 2000 + "\n" + "2," * 2000, "2 rows of 2,000 columns; if each row is a channel"),
        (("1," * 20000 + "\n") * 4, "20,000 columns, over the limit of 5,000; if each row"),
        ("1" * (MAX_LINE + 1), "line 1: over the limit of 1,048,576 characters"),
        ("t [s],a [N]\n" + "0,1\n" * 2000 + "1" * 4 * MAX_LINE, "line 2002: over the limit"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals(bring, content, message):
    with pytest.raises(InputError, match=re.escape(message)):
        bring(content)


@pytest.mark.parametrize(
    ("title", "name"),
    [
        ("biceps [uV]", "emg.biceps"),
        ("RTibAnt [mV]", "emg.rtibant"),
        ("Tib.Ant [mV]", "emg.tib_ant"),
        ("VL [counts]", "emg.vl"),
        ("Vasto Medial [mV]", "emg.vasto_medial"),
        ("biceps force [V]", "voltage.biceps_force"),
        ("Trigger [V]", "voltage.trigger"),
        ("delta [V]", "voltage.delta"),
        ("biceps [N]", "force.biceps"),
        ("ECG pectoral [mV]", "ecg.pectoral"),
        ("voltage.biceps [V]", "voltage.biceps"),
    ],
)
def test_emg_named_after_its_muscle(bring, title, name):
    assert name in bring(f"t [s],{title}\n0,1\n1,2\n")


def test_a_rule_may_name_a_muscle_by_the_kind_of_its_unit(bring):
    assert "emg.a" in bring("t [s],biceps [V]\n0,1\n1,2\n", rename=["voltage.biceps=a"])


def test_a_kind_for_many_channels_spares_those_it_cannot_fit(bring):
    text = "t [s],a [V],b [deg],phase.active [1]\n0,1,2,1\n1,2,3,1\n"
    for rule in ("emg", "*=emg"):
        assert list(bring(text, kind=[rule]).streams["emg"].units) == [
            *("emg.a", "angle.b", "phase.active")
        ]


def test_a_folder_names_what_it_leaves_out(bring, tmp_path):
    folder = tmp_path / "session"
    (folder / "video").mkdir(parents=True)
    for name in ("wfdb.hea", "wfdb.dat", "emg.xlsx"):
        (folder / name).write_bytes((SAMPLES / name).read_bytes())
    (folder / "raw.acq").touch()
    (folder / ".DS_Store").touch()
    run = bring(folder)
    assert [channel["name"] for channel in run.summary["channels"]] == ["emg.emg"]
    assert "left out of session/: emg.xlsx, raw.acq, video/;" in said(run)
