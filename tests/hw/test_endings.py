"""What `--yes` may not answer, and how a run leaves the robot."""

import io

import numpy as np
import pytest

from hw.host.preflight import bring_up
from robots import Command, InputError, Mode
from tests.hw.bench import LOAD, START, servo, toy_spec, track
from twin.hardware.emulate import LockStep
from twin.hardware.terminal import agree
from twin.loop.runner import execute
from twin.scenario.load import load_scenario

MIXED = {"a": "sca", "leg": "stepper"}


class Keyboard(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(
    ("stdin", "words"),
    [(io.StringIO("yes\n"), "no terminal"), (Keyboard("no\n"), "homing was not confirmed")],
)
def test_yes_does_not_say_that_the_robot_is_empty(make_bench, monkeypatch, stdin, words):
    bench = make_bench(encoders="incremental")
    monkeypatch.setattr("sys.stdin", stdin)
    with pytest.raises(InputError, match=words):
        bring_up(bench.robot(), agree)
    assert np.array_equal(bench.plant.position, START)


def test_with_yes_the_operator_is_asked_about_homing_alone(make_bench, monkeypatch, capsys):
    robot = make_bench(spec=toy_spec(sensors=()), encoders="incremental").robot()
    monkeypatch.setattr("sys.stdin", Keyboard("yes\n"))
    bring_up(robot, agree)
    assert capsys.readouterr().err.count("Type yes") == 1
    assert not robot.devices.movers[0].unhomed()


@pytest.mark.parametrize("parks", [True, False])
def test_a_robot_at_rest_is_braked_before_its_torque_goes(make_bench, parks):
    bench = make_bench(spec=toy_spec(sensors=()))
    robot = bench.running()
    before = servo(robot, 0.2)[-1].position
    if parks:
        robot.park()
    robot.close()
    assert all(bench.plant.braked)
    assert bench.plant.position == pytest.approx(before, abs=2e-5)


def test_a_robot_that_moves_is_not_parked(bench):
    robot = bench.running()
    for _ in range(25):
        robot.read()
        robot.write(Command(Mode.TORQUE, LOAD + np.array([5.0, 0, 0])))
    now = bench.clock.now()
    robot.park()
    assert bench.clock.now() == now
    assert not any(bench.plant.braked)


def test_parking_leaves_an_actuator_holding(make_bench, caplog):
    bench = make_bench(spec=toy_spec(sensors=()), devices={"b": "sca", "leg": "stepper"})
    robot = bench.running(mode=Mode.POSITION)
    track(robot, 0.1)
    robot.park()
    robot.close()
    bench.wait(0.5)
    assert bench.plant.braked == [True, False, True]
    assert bench.plant.position == pytest.approx(START, abs=1e-3)
    assert "b: still powered" in caplog.text
    assert "did not confirm" not in caplog.text


def test_the_loop_parks_a_robot_that_it_has_held(tmp_path):
    lost = {"kind": "silent_sensor", "target": "wrench", "at": 0.05}
    settings = {"patient": "flaccid", "faults": [lost], "safety.stop_time": 0.5}
    words = set()
    with LockStep() as bench:

        def connect(rig):
            robot = bench.connect(rig)
            bench.devices.can.listen(0x201, lambda _, data: words.add(data[0]))
            return robot

        run = execute(load_scenario("arm-region", settings), tmp_path, connect=connect)
        assert "POWERED" not in bench.devices.describe()
    assert run.summary["stop_reason"] == "stale_sensor"
    assert 0x0F in words
    assert 0x02 not in words  # no quick stop


@pytest.mark.parametrize(("joint", "named"), [("a", "a"), ("b", "b (node 2)"), ("leg", "leg")])
def test_every_driver_names_a_motor_that_did_not_confirm(make_bench, caplog, joint, named):
    silent = {"kind": "silent_drive", "at": 0, "target": joint}
    bench = make_bench(silent, spec=toy_spec(100.0, ()), devices=MIXED)
    robot = bench.running(mode=Mode.POSITION)
    track(robot, 0.1)
    robot.close()
    robot.close()
    assert caplog.text.count(f"WARNING: {named} did not confirm being off") == 1
