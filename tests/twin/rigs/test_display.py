"""What each rig shows the patient, against the synthetic patient's own body and cues."""

import numpy as np
import pytest

from controllers.ankle.motions import MOTIONS, direction
from human_models import Arm, Patient
from twin.rigs.display import Moment
from twin.rigs.rig import build_rig
from twin.scenario.load import load_scenario
from twin.therapies.ankle.display import ACTIONS
from twin.therapies.ankle.exercise import asked
from twin.therapies.figure import skeleton

SIDES = ["right", "left"]


def guide_of(name, changes=None):
    rig = build_rig(load_scenario(name, changes))
    display = rig.display()

    def guide(cue, position=rig.task.start, **signals):
        return display.guide(Moment(cue, rig.scenario.duration - cue, position, signals))

    return rig, guide


def drawn(guidance, *roles, view=0):
    """Return the last shape of these roles as the screen shows it, right and up in m."""
    shape = [shape for shape in guidance.shapes if shape.role in roles][-1]
    return shape.points @ guidance.views[view].axes.T


def on_target(guidance):
    return any(shape.role == "reached" for shape in guidance.shapes)


@pytest.mark.parametrize("side", SIDES)
@pytest.mark.parametrize(
    ("name", "count"),
    [
        ("arm-identify", 5),
        ("arm-reach", 8),
        ("ankle-triggered", 6),
        ("exo-bilateral", 6),
        ("exo-intensity", 5),
        ("exo-mirror", 5),
    ],
)
def test_repetitions_count_down_to_none_and_the_target_stays_in_sight(name, count, side):
    rig, guide = guide_of(name, {"patient.side": side})
    shown = [guide(cue) for cue in np.arange(0, rig.scenario.duration, 0.4)]
    left = [guidance.repetitions for guidance in shown]
    assert left == sorted(left, reverse=True) and set(left) == set(range(count + 1))
    for guidance in shown:
        assert guidance.instruction and 0 <= guidance.progress <= 1 + 1e-9
        assert side in guidance.limb
        for n, view in enumerate(guidance.views):
            for roles in (["target", "reached"], ["own"]):
                points = drawn(guidance, *roles, view=n)
                assert ((view.box[0] <= points) & (points <= view.box[1])).all()


@pytest.mark.parametrize("side", SIDES)
def test_the_hand_is_on_target_just_when_it_is_in_the_region(side):
    rig, guide = guide_of("arm-region", {"patient.side": side, "patient.protocol": "AT"})
    distance = np.linalg.norm(rig.task.path.position(8) - rig.task.path.position(0))
    assert on_target(guide(0)) and not on_target(guide(8))
    assert on_target(guide(8, **{"radius.region": distance + 0.001}))
    assert not on_target(guide(8, **{"radius.region": distance - 0.001}))
    apart = drawn(guide(8), "target")[0] - drawn(guide(8), "own")[0]
    assert np.linalg.norm(apart) == pytest.approx(distance, abs=1e-3) and apart[1] > 0.1
    words = [guide(cue).instruction for cue in (19.9, 20.1, 30.1, 50.1)]
    assert words == ["Bend your elbow", "Hold still", "Straighten your elbow", "Hold still"]


def test_the_words_follow_the_protocol_as_it_changes():
    event = {"time": 5, "kind": "protocol", "protocol": "RT"}
    _, guide = guide_of("arm-region", {"patient.protocol": "PT", "patient.events": [event]})
    words = [guide(cue).instruction for cue in (4, 6, 25)]
    assert words == ["Relax your arm", "Push against the robot", "Rest"]


def test_a_path_across_the_bed_is_not_seen_end_on():
    points = [[0.42, -0.2, 0.05], [0.52, -0.2, 0.05]]
    _, guide = guide_of("arm-region", {"path.points": points})
    travel = drawn(guide(20), "target", "reached") - drawn(guide(0), "target", "reached")
    assert travel[0] == pytest.approx([-0.1, 0], abs=1e-3)  # inwards, so left for a right arm


@pytest.mark.parametrize("side", SIDES)
def test_the_foot_is_asked_for_what_the_synthetic_person_attempts(side):
    rig, guide = guide_of("ankle-triggered", {"patient.side": side})
    task, cues = rig.task, np.arange(0.25, 60, 0.5)
    names = ["Relax your foot", *(ACTIONS[motion].capitalize() for motion in MOTIONS)]
    assert [guide(cue).instruction for cue in cues] == [
        names[number] for number in asked(rig.scenario.exercise, cues)
    ]
    for n, motion in enumerate(MOTIONS):
        there = task.model.inverse(*task.pivot.pose(task.amplitudes[motion] * direction(motion)))
        assert on_target(guide(1.5 + 10 * n, there)) and not on_target(guide(1.5 + 10 * n))
    inwards = -1 if side == "right" else 1
    arrows = [np.diff(guide(cue).shapes[-2].points[[0, -1]], axis=0)[0] for cue in (1.5, 41.5)]
    assert (guide(1.5).views[0].axes @ arrows[0])[1] > 0.02  # toes up
    assert (guide(41.5).views[0].axes @ arrows[1])[0] * inwards > 0.02


@pytest.mark.parametrize("side", SIDES)
def test_the_figure_bends_as_the_synthetic_arm_does(side):
    arm = Arm(Patient(name="any", side=side))
    for pose in np.random.default_rng(0).uniform(0, 1.4, (5, 5)):
        ours = np.diff(skeleton(pose, side)[:3], axis=0)
        real = np.diff([np.zeros(3), arm.locate("elbow", pose), arm.locate("palm", pose)], axis=0)
        for a, b in zip(ours, real, strict=True):
            assert a @ b / np.linalg.norm(a) / np.linalg.norm(b) > 0.999


def test_bilateral_exercise_shows_the_healthy_arm_as_the_armbands_measure_it():
    rig, guide = guide_of("exo-bilateral")
    names = ("shoulder_flexion", "shoulder_abduction", "shoulder_rotation", "elbow")
    sensed = {f"angle.{name}": rig.exercise.limb_pose(4.0)[n] for n, name in enumerate(names)}
    leading = guide(4.0, **sensed)
    assert (leading.limb, leading.instruction) == ("Your left arm", "Move your arm outwards")
    assert on_target(leading) and drawn(leading, "own", view=1)[0, 0] < -0.5
    assert guide(4.0).limb == "Your right arm" and not on_target(guide(4.0))


def test_mirror_therapy_demonstrates_on_the_healthy_side_and_skips_a_rest():
    _, guide = guide_of("exo-mirror", {"exercise.movements": ["shoulder_abduction", "rest"]})
    lifted = guide(2.9)
    assert (lifted.instruction, lifted.hint) == ("Lift your arm sideways", "With your left arm")
    assert drawn(lifted, "target", view=1)[0, 0] < -0.6 and lifted.repetitions == 3
    assert guide(16.0).instruction == "Let your left arm hang"
    assert guide(29.0).hint == "Next: lift your arm sideways"
