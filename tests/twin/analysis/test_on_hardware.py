"""Replay and identify on a run through the real drivers, against an altered emulated rig."""

import pytest

from benchmarks.recordings.identify import altered, emulator
from twin.analysis.identify.fitting import identify
from twin.analysis.replay import replay
from twin.recording.run import Run


def test_a_hardware_run_replays_exactly_and_shows_its_rig(cli, tmp_path):
    truth = altered(0)
    with emulator(tmp_path, "arm-identify", truth) as flags:
        done = cli("run", "arm-identify", *flags, "--duration", 10, "--out", "run")
    assert done.returncode == 0, done.stderr
    run = Run(tmp_path / "run")
    assert run.header["backend"] == "hw"
    summary = replay(run).summary()
    assert (summary["identical"], summary["cycles"]) == (True, 2500)
    estimates = identify([run]).estimates
    for key in ("robot.coulomb_friction", "robot.payload", "patient.limb_mass_scale"):
        found = [e.value for e in estimates if e.unknown.key == key]
        assert (found if found[1:] else found[0]) == pytest.approx(truth[key], rel=0.1), key
    (delay,) = (e.value for e in estimates if e.unknown.key == "robot.delay")
    assert delay == pytest.approx(truth["robot.delay"], abs=0.004)
