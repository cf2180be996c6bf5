"""Centre-out reaching: its layout, its scores against known answers, and the closed loop."""

import numpy as np
import pytest

from robots import InputError
from twin.hardware.emulate import LockStep
from twin.loop.runner import execute
from twin.report.runs import report_runs
from twin.rigs.display import Moment
from twin.rigs.rig import build_rig
from twin.scenario.load import load_scenario
from twin.sim.camera import Camera
from twin.therapies.reaching.metrics import reaches, score, sparc

SHORT = {"robot": "planar", "exercise.move_time": 1, "exercise.dwell_time": 0.4}


def rig_of(settings):
    rig = build_rig(load_scenario("arm-reach", {"robot": "planar"}, settings))
    rig.check()
    return rig


@pytest.fixture(scope="module")
def exercise():
    return rig_of({}).exercise


@pytest.fixture(scope="module")
def limp(tmp_path_factory):
    settings = SHORT | {"patient": "flaccid", "patient.protocol": "PT", "duration": 6.5}
    scenario = load_scenario("arm-reach", settings)
    return build_rig(scenario), execute(scenario, tmp_path_factory.mktemp("limp"))


def test_a_reach_is_straight_with_a_bell_shaped_speed_and_a_dwell(exercise):
    path = exercise.task.path
    # The patient faces along -x, and the second target is ahead and to the left.
    way = path.positions(np.linspace(5.5, 7, 50)) - exercise.centre
    assert way[-1] == pytest.approx(0.12 * np.array([-1, -1, 0]) / np.sqrt(2))
    assert np.cross(way, way[-1]) == pytest.approx(0, abs=1e-12)
    speeds = [np.linalg.norm(path.velocity(time)) for time in (5.5, 6.25, 7.01, 7.98)]
    assert speeds == pytest.approx([0, 1.875 * 0.12 / 1.5, 0, 0], abs=1e-4)
    assert [exercise.task.radius(time) for time in (6, 7.5)] == pytest.approx([0.03, 0.01])


@pytest.mark.parametrize(("side", "outward"), [("right", 1), ("left", -1)])
@pytest.mark.parametrize("support", [True, False])
def test_the_patient_is_asked_to_put_the_palm_on_the_path(side, outward, support):
    settings = {"exercise.directions": [0, "270 deg"], "layout.forearm_support": support}
    rig = rig_of(settings | {"patient.side": side})
    assert rig.exercise.targets[0] - rig.exercise.centre == pytest.approx([0, 0.12 * outward, 0])
    scene = rig.scene()
    for time in np.arange(0, 10, 0.25):
        pose = rig.exercise.limb_pose(time)
        palm, elbow = (scene.limb_base.act(scene.limb.locate(at, pose)) for at in ("palm", "elbow"))
        assert palm == pytest.approx(rig.task.path.position(time), abs=0.002)
        assert elbow[2] == pytest.approx(palm[2], abs=0.002) if support else elbow[2] < palm[2]
    assert (rig.task.limb_weight == 0) == support


def test_a_direction_past_half_a_turn_is_stored_so_that_it_reads_back():
    scenario = load_scenario("arm-reach", {"exercise.directions": ["270 deg", 1.5 * np.pi]})
    assert load_scenario(scenario).exercise.directions == pytest.approx([-np.pi / 2] * 2)
    with pytest.raises(InputError, match='"270 deg"'):
        load_scenario("arm-reach", {"exercise.directions": [270]})


def test_only_the_reaches_beyond_the_range_are_shortened():
    exercise = rig_of({"patient.contracture": 0.8, "exercise.targets": 4}).exercise
    lengths = np.linalg.norm(exercise.targets - exercise.centre, axis=1)
    assert lengths[0] < 0.1 and lengths[1:] == pytest.approx(0.12)
    assert f"{100 * lengths[0]:.0f} cm at 90 deg instead of 12 cm" in exercise.narrowing


def test_the_centre_moves_into_the_range_and_no_room_is_refused():
    exercise = rig_of({"patient.contracture": 1, "exercise.targets": 2}).exercise
    assert "the centre is moved" in exercise.narrowing
    assert np.degrees([exercise.limb_pose(t)[3] for t in np.arange(0, 10, 0.1)]).min() > 87
    with pytest.raises(InputError, match=r"elbow, with the allowed range of 88\.0 to 90\.0"):
        rig_of({"patient.range.elbow": ["88 deg", "90 deg"], "safety.stretch": 0})


def test_a_reach_that_is_too_fast_is_refused():
    with pytest.raises(InputError, match=r"0\.75 m/s.*exercise\.move_time"):
        rig_of({"exercise.move_time": 0.3, "safety.max_tool_speed": 0.5})


def test_sparc_gives_the_published_value_and_falls_with_a_stop():
    times = np.arange(-1, 1, 0.01)
    # The example that the authors give with their code.
    assert sparc(np.exp(-5 * times**2), 100) == pytest.approx(-1.41403, abs=1e-4)
    assert sparc(np.exp(-50 * (np.abs(times) - 0.5) ** 2), 100) < -2


def test_a_known_movement_gets_its_scores(exercise):
    times = np.arange(0, 2.5, 0.002)
    share = (times / 2).clip(0, 1)
    hand = exercise.centre[:2] + np.column_stack([-0.12 * share, 0.01 * np.sin(np.pi * share)])
    push = np.column_stack([np.where(share < 0.25, -6.0, 2.0), 0 * times])
    reach = score(exercise, 0, times + 0.5, hand, push)
    assert reach.hit and reach.path_error == pytest.approx(0.01)
    assert reach.reach_time == pytest.approx(1.677, abs=0.005)  # 19.4 mm short and 4.9 mm aside
    assert [reach.robot_work, reach.patient_work] == pytest.approx([0.18, 0.18], rel=0.01)
    short = score(exercise, 0, times + 0.5, hand[np.minimum(np.arange(len(times)), 700)], push)
    assert (short.hit, short.reach_time) == (False, 2.5)
    still = score(exercise, 0, times + 0.5, 0 * hand + exercise.centre[:2], push)
    assert np.isnan(still.sparc)


def test_the_robot_does_the_work_for_a_limp_arm_and_not_for_an_able_one(limp, tmp_path):
    rig, run = limp
    # The third reach is cut off by the run's end.
    assert [reach.target for reach in reaches(rig.exercise, run)] == [0, 1]
    metrics = run.summary["metrics"]
    assert metrics["targets_hit_pct"] == 100 and metrics["robot_work_pct"] > 70
    assert 0.6 < metrics["reach_time_s"] < 1 and metrics["path_error_mm"] < 10
    able = load_scenario("arm-reach", SHORT, {"patient.protocol": "AT+", "duration": 1.7})
    assert execute(able, tmp_path).summary["metrics"]["robot_work_pct"] < 40


def test_the_report_lists_the_reaches_and_draws_the_skates_under_the_arm(limp):
    rig, run = limp
    page = report_runs([run]).read_text()
    assert "robot&#39;s work" in page and page.count(">hit<") == 2
    scene = rig.scene()
    pose = rig.exercise.limb_pose(1.3)
    with Camera(rig.task.model, scene) as camera:
        camera.pose([rig.task.start, pose])
        skate = camera.link_pose(list(camera.shapes())[-2].link)[0]
    assert skate[:2] == pytest.approx(rig.setup.arm.elbow_at(pose)[:2], abs=1e-6)


def test_the_page_shows_the_goal_ahead_and_says_when_it_is_reached(exercise):
    rig = rig_of({})
    display = rig.display()
    there = rig.setup.reach.solve(exercise.targets[0], None, rig.task.start)
    for position, role in ((rig.task.start, "target"), (there, "reached")):
        shown = display.guide(Moment(1.0, 39.0, position, {}))
        ring, hand, _ = shown.shapes[-3:]
        assert (ring.role, shown.instruction) == (role, "Reach to the target")
        apart = (ring.points - hand.points)[0] @ shown.views[0].axes.T
        assert apart == pytest.approx([0, 0.12 * (role == "target")], abs=0.003)
    words = [display.guide(Moment(cue, 9.0, there, {})).instruction for cue in (2.5, 3.5)]
    assert words == ["Stay in the ring", "Return to the centre"]


def test_it_runs_on_the_emulated_drives(tmp_path):
    settings = {"exercise.move_time": 0.6, "exercise.dwell_time": 0.1, "exercise.distance": 0.05}
    scenario = load_scenario("arm-reach", SHORT, settings, {"patient.protocol": "PT"})
    with LockStep() as bench:
        run = execute(load_scenario(scenario, {"duration": 0.8}), tmp_path, connect=bench.connect)
    assert run.summary["status"] == "completed"
    assert run.summary["metrics"]["targets_hit_pct"] == 100
