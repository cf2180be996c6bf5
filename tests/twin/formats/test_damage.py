"""A binary file that is cut short or altered gives channels or one clear error, within limits."""

import os
import resource
import signal
import sys
from dataclasses import replace
from functools import cache
from pathlib import Path

import edfio
import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyarrow import parquet
from scipy.io import savemat

from robots import InputError
from tests.twin.formats.binaries import c3d_bytes, write_bag, write_mat73, write_mcap
from twin.formats import isolation
from twin.formats.importing import load
from twin.formats.source import Options

SAMPLES = Path(__file__).with_name("samples")
OPTIONS = Options(rate=100, unit=["V"])
EMG = np.random.default_rng(0).normal(size=(200, 2))
MAKERS = {
    "a.c3d": lambda p: p.write_bytes(c3d_bytes(np.ones((50, 1, 4)), EMG.reshape(50, 4, 2))),
    "a.edf": lambda p: edfio.Edf([edfio.EdfSignal(EMG[:, 0], 50)], annotations=[]).write(p),
    "a.mat": lambda p: savemat(p, {"s": {"emg": EMG, "fs": 100, "unit": "V"}}),
    "b.mat": lambda p: write_mat73(p, {"emg": EMG, "labels": ["a", "b"]}),
    "a.npz": lambda p: np.savez_compressed(p, emg=EMG),
    "a.parquet": lambda p: parquet.write_table(pa.table({"a": EMG[:, 0]}), p),
    "a.bag": lambda p: write_bag(p, 1),
    "a.mcap": write_mcap,
}
COPIED = ("emg.h5", "emg.npy", "emg.xlsx", "xdf_one_trigger.xdf", "wfdb.dat")
NAMES = (*MAKERS, *COPIED, "bag/bag.db3")
EXTREMES = [b"\0", b"\xff", b"\x80", b"\xff\xff\xff\x7f", b"\0\0\0\x10", b"99999999", b"-1"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sound")
    for name, write in MAKERS.items():
        write(folder / name)
    for name in (*COPIED, "wfdb.hea"):
        (folder / name).write_bytes((SAMPLES / name).read_bytes())
    write_bag(folder / "bag", 2)
    return folder


@pytest.fixture(scope="module", autouse=True)
def within_5_s_and_1_gb():
    """Check the processor time and the added memory of every process that reads a file."""

    def wait(child, flags):
        _, status, usage = os.wait4(child, flags)
        added = usage.ru_maxrss - resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        assert usage.ru_utime + usage.ru_stime < 5
        assert added * (1 if sys.platform == "darwin" else 1024) < 1e9
        return child, status

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(isolation.os, "waitpid", wait)
        yield


@cache
def whole_recording(path):
    return load([path], OPTIONS)


def outcome(path, content):
    """Return the recording, or None after an error that names the file. Anything else fails."""
    sound = path.read_bytes()
    path.write_bytes(content)
    try:
        return load([path], OPTIONS)
    except InputError as error:
        assert path.stem in str(error)
        assert "; " in str(error)  # a remedy follows the cause
        return None
    finally:
        path.write_bytes(sound)


def values(recording):
    return [s.values.tobytes() for track in recording.tracks.values() for s in track.signals]


@pytest.mark.parametrize("name", NAMES)
@settings(max_examples=5)
@given(data=st.data())
def test_a_file_that_is_cut_short_is_never_taken_for_whole(folder, name, data):
    sound = (folder / name).read_bytes()
    whole = whole_recording(folder / name)
    cut = outcome(folder / name, sound[: -data.draw(st.integers(1, len(sound) - 1))])
    assert cut is None or set(cut.notes) - set(whole.notes) or values(cut) == values(whole)


@pytest.mark.parametrize(("name", "size"), [("a.c3d", -701), ("a.edf", -31), (COPIED[3], -31)])
def test_a_cut_among_the_samples_is_refused_unless_a_part_is_wanted(folder, tmp_path, name, size):
    (tmp_path / name).write_bytes((folder / name).read_bytes()[:size])
    with pytest.raises(InputError, match=r"is cut short.*--partial"):
        load([tmp_path / name], OPTIONS)
    part = load([tmp_path / name], replace(OPTIONS, partial=True))
    whole = whole_recording(folder / name)
    assert set(part.notes) - set(whole.notes)
    assert all(map(bytes.startswith, values(whole), values(part)))


@pytest.mark.parametrize("name", NAMES)
@settings(max_examples=10)
@given(seed=st.integers(0, 2**32))
def test_an_altered_file_gives_an_error_or_sound_channels(folder, name, seed):
    random = np.random.default_rng(seed)
    content = bytearray((folder / name).read_bytes())
    for _ in range(random.integers(1, 5)):
        at = random.integers(min(len(content), random.choice([200, 1500, 10**6])))
        new = EXTREMES[random.integers(len(EXTREMES))] if random.random() < 0.6 else random.bytes(1)
        content[at : at + len(new)] = new
    recording = outcome(folder / name, content)
    for track in recording.tracks.values() if recording else ():
        assert 0 < track.rate < np.inf
        assert np.isfinite(track.times).all()
        assert {len(signal.values) for signal in track.signals} == {len(track.times)}


def spin():
    while True:
        pass


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (lambda: os.kill(os.getpid(), signal.SIGSEGV), "its library crashed"),
        (spin, "over the limit of 0.05 s"),
        pytest.param(
            lambda: len(bytearray(500 * 2**20)),
            "over the limit of 419 MB",
            marks=pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces it"),
        ),
    ],
)
def test_a_library_that_crashes_loops_or_allocates_is_stopped(fault, message, monkeypatch):
    monkeypatch.setattr(isolation, "BASE_TIME", 0.05 if fault is spin else 2)
    with pytest.raises(InputError, match=f"a.h5 cannot be read as HDF5 .*{message}"):
        isolation.isolated(fault, Path("a.h5"), "HDF5", size=0, pace=1)
