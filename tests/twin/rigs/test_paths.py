"""Closed loops, timed paths from files, and a lab's own `PathExercise`."""

import json
import re
import shlex

import numpy as np
import pytest

from controllers import Path
from robots import InputError
from twin.loop.runner import execute
from twin.recording.run import SCENARIO
from twin.rigs.display import Moment
from twin.rigs.rig import build_rig
from twin.scenario.load import load_scenario, parse_assignments, read_stored
from twin.therapies.path import PathExercise

CENTRE = np.array([0.45, -0.1, 0.1])


def circle(angles):
    return CENTRE + 0.04 * np.column_stack([np.cos(angles), 0 * angles, np.sin(angles)])


def lift(times):
    """Rest for 1 s, rise by 8 cm in 2 s with minimum jerk, and rest."""
    phase = ((times - 1) / 2).clip(0, 1)
    return CENTRE + np.outer(phase**3 * (10 - 15 * phase + 6 * phase**2), [0, 0, 0.08])


def table(folder, times, points, header="time,x,y,z"):
    file = folder / "path.csv"
    np.savetxt(file, np.column_stack([times, points]), "%.6f", ",", header=header, comments="")
    return str(file)


def rig_of(settings):
    rig = build_rig(load_scenario("arm-region", settings))
    rig.check()
    return rig


@pytest.mark.parametrize("count", [12, 13])
def test_a_closed_curve_is_gone_round_at_one_pace(count):
    points = circle(np.arange(count) * np.pi / 6).round(9).tolist()
    settings = {"path.points": points, "path.move_time": 4, "path.rest_time": 0}
    rig = rig_of(settings | {"path.closed": True})
    times = np.linspace(0, 9, 70)
    assert rig.task.path.positions(times) == pytest.approx(circle(times * np.pi / 2), abs=1e-4)
    assert rig.exercise.limb_pose(3.995) == pytest.approx(rig.exercise.limb_pose(0), abs=1e-3)


def test_points_that_return_still_go_out_and_back_unless_closed(caplog):
    points = circle(np.arange(5) % 4 * np.pi / 2).tolist()
    assert rig_of({"path.points": points}).task.path.period == 60
    assert "path.closed = true" in caplog.text
    path = rig_of({"path.points": points, "path.closed": True}).task.path
    assert path.period == 30 and path.position(25) == pytest.approx(points[0])


@pytest.mark.parametrize(
    ("rate", "header", "scales"),
    [
        (100, "time,x,y,z", (1, 1)),
        (1000, "Time [ms],hand X [mm],hand Y [mm],hand Z [mm]", (1e3,) * 2),
    ],
)
def test_an_open_trace_keeps_its_timing_and_returns_backwards(rate, header, scales, tmp_path):
    times = np.arange(0, 20 * rate + 1) / rate
    file = table(tmp_path, (times + 7) * scales[0], lift(times) * scales[1], header)
    rig = rig_of({"path.file": file, "path.rest_time": 2})
    path = rig.task.path
    assert path.period == 44 and len(rig.scenario.path.times) < 2010
    assert path.positions(times) == pytest.approx(lift(times), abs=2e-4)
    assert path.positions(42 - times) == pytest.approx(lift(times), abs=2e-4)
    assert np.array([stroke[:2] for stroke in rig.exercise.strokes()]) == pytest.approx(
        np.array([[1, 3], [39, 41]]), abs=0.1
    )


def test_a_noisy_loop_repeats_without_a_jump(tmp_path):
    times = np.arange(400) / 100
    noise = np.random.default_rng(0).normal(0, 5e-4, (400, 3))
    path = rig_of(
        {"path.file": table(tmp_path, times, circle(times * np.pi / 2) + noise)}
    ).task.path
    assert path.period == pytest.approx(3.99)
    assert np.linalg.norm(np.diff(path.points, axis=0), axis=1).max() < 0.001


def test_way_points_are_met_on_time_without_overshoot(tmp_path):
    points = CENTRE + np.outer([0, 1, 1, 0], [0, 0, 0.08])
    path = rig_of({"path.file": table(tmp_path, [0, 2, 3, 6], points)}).task.path
    assert path.positions(np.array([0, 2, 3, 6.0])) == pytest.approx(points, abs=1e-4)
    assert path.points[:, 2].max() <= 0.18 + 1e-9


def test_a_run_holds_its_path_after_the_file_is_gone(tmp_path):
    times = np.arange(100, 401) / 100
    file = table(tmp_path, times, lift(times))
    run = execute(load_scenario("arm-region", {"path.file": file, "duration": 1}), tmp_path / "a")
    (tmp_path / "path.csv").unlink()
    assert build_rig(read_stored(run.folder / SCENARIO)).task.path.position(1)[2] == pytest.approx(
        0.14, abs=1e-4
    )
    again = execute(load_scenario(run.folder / SCENARIO), tmp_path / "b")
    assert run["tool.z"][-1] > 0.115 and np.array_equal(run["tool.z"], again["tool.z"])
    taught = rig_of({"path.file": str(run.folder)}).task.path
    assert taught.position(0.8)[2] == pytest.approx(run["tool.z"][200], abs=1e-3)


@pytest.mark.parametrize(
    ("times", "scale", "header", "settings", "message"),
    [
        ([0, 2], 1, "time,x,y,w", {}, "no column z"),
        ([0, 2], 1000, "time,x,y,z", {}, r"'x \[mm\]'"),
        ([0, 2000], 1, "time,x,y,z", {}, r"'time \[ms\]'"),
        ([0, 2], [1, 1, np.nan], "time,x,y,z", {}, "z"),
        ([0, 0.5], 1, "time,x,y,z", {"safety.max_tool_speed": 0.3}, "stretch the times"),
        ([0, 2], 1, "time,x,y,z", {"path.closed": True}, "too far to close"),
        ([0, 2], 1, "time,x,y,z", {"path.points": [[0, 0, 0], [1, 1, 1]]}, "keep one"),
        (
            [0, 2],
            1,
            "time,x,y,z",
            {"patient.contracture": 0.6},
            r"path.file .* elbow to 1\d\.\d deg",
        ),
    ],
)
def test_a_file_that_will_not_do_is_explained(times, scale, header, settings, message, tmp_path):
    points = np.array([[0.45, -0.22, 0.02], [0.45, -0.1, 0.18]]) * scale
    with pytest.raises(InputError, match=message):
        rig_of(settings | {"path.file": table(tmp_path, times, points, header)})


class Stir(PathExercise):
    class Settings(PathExercise.Settings):
        turns: float = 1.0

    def path(self):
        angles = np.linspace(0, 2 * np.pi * self.scenario.exercise.turns, 301)
        arm = self.setup.arm
        ring = np.column_stack([np.cos(angles) - 1, np.sin(angles), 0 * angles])
        return Path(arm.palm(arm.home) + 0.04 * ring, 3.0)


@pytest.mark.parametrize("name", ["arm-region", "arm-reach"])
def test_an_own_exercise_gives_only_its_path(name):
    own = {"layout.type": "seated_arm", "exercise.type": f"{__name__}:Stir"}
    rig = build_rig(load_scenario(name, own))
    rig.check()
    palm = rig.setup.arm.palm(rig.exercise.limb_pose(1.0))
    assert palm == pytest.approx(rig.task.path.position(1.0), abs=1e-3)
    shown = rig.display().guide(Moment(1.0, 8.0, rig.task.start, {}))
    assert (shown.repetitions, shown.views[0].caption) == (3, "From above")
    with pytest.raises(InputError, match="ends 80 mm from its start"):
        build_rig(load_scenario(name, own, {"exercise.turns": 0.5})).check()


class Fixed(PathExercise):
    def path(self):
        return Path([[0.44, 0, 0.3], [0.4, 0, 0.3], [0.44, 0, 0.3]], 4.0)


@pytest.mark.parametrize("key", ["path.points", "path.file", "path.positions"])
def test_a_refusal_says_how_far_to_move_a_fixed_path(key, tmp_path):
    def check(points, *offer):
        path = {
            "path.points": {key: points.tolist()},
            "path.file": {key: str(table(tmp_path, [0, 2], points))},
            "path.positions": {key: points.tolist(), "path.times": [0, 2]},
        }[key]
        seated = {"robot": "planar", "layout.type": "seated_arm"}
        build_rig(load_scenario("arm-region", seated, path, *offer)).check()

    above = np.array([[0.44, 0, 0.3], [0.4, 0.02, 0.3]])  # the robot moves at z = 0.1 m
    with pytest.raises(InputError) as refusal:
        check(above)
    found = re.search(rf"If {key} is moved by (.*) m, it works with (.*)", str(refusal.value))
    check(above + json.loads(found[1]), parse_assignments(shlex.split(found[2])[1::2]))


def test_an_offer_for_an_own_exercise_states_its_condition():
    scenario = load_scenario("arm-reach", {"robot": "planar", "exercise.type": Fixed})
    with pytest.raises(InputError, match=r"If the path moves with the patient, by .*-0.2\] m"):
        build_rig(scenario).check()
