"""Samples keep their true times across a dropout."""

import numpy as np
import pytest

from twin.hardware.emulate import LockStep
from twin.loop.runner import execute
from twin.recording.stamps import SampleClock
from twin.scenario.load import load_scenario


@pytest.mark.parametrize("backend", ["sim", "hw"])
def test_a_dropout_is_a_gap_and_shifts_no_later_sample(backend, tmp_path):
    silence = {"kind": "silent_sensor", "target": "band_forearm", "at": 0.5, "duration": 0.3}
    scenario = load_scenario("exo-bilateral", {"duration": 1.2, "faults": [silence]})
    with LockStep() as bench:
        run = execute(scenario, tmp_path, **({"connect": bench.connect} if backend == "hw" else {}))
    lost, whole = (run.streams[f"band_{s}"].read("time")[:, 0] for s in ("forearm", "upper_arm"))
    assert run.summary["status"] == "completed"
    assert np.diff(whole) == pytest.approx(0.005)
    assert lost[-1] == pytest.approx(whole[-1], abs=1e-9 if backend == "sim" else 0.016)
    (gap,) = np.flatnonzero(np.diff(lost) > 0.006)
    assert lost[gap : gap + 2] == pytest.approx([0.5, 0.8], abs=0.03)


def test_samples_that_are_only_late_leave_no_gap():
    arrivals = np.arange(1, 41) * 0.01
    counts = np.full(40, 10)
    counts[10:20] = 0
    counts[20:25] = 30
    stamps = SampleClock(1000, exact=False).stamp(arrivals, counts)
    assert stamps == pytest.approx(np.arange(400) / 1000)


def test_a_gap_that_spans_blocks_is_kept():
    clock = SampleClock(100, exact=True)
    blocks = ([1, 1, 0], [0, 0, 0], [0, 1, 1])
    stamps = [
        clock.stamp((3 * n + np.arange(1, 4)) / 100, np.array(counts))
        for n, counts in enumerate(blocks)
    ]
    assert np.concatenate(stamps) == pytest.approx([0, 0.01, 0.07, 0.08])
