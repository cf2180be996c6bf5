import numpy as np
import pytest

from human_models import (
    PROTOCOLS,
    Ankle,
    Arm,
    Electrodes,
    Follow,
    FreeLimb,
    Hold,
    MoveFreely,
    Patient,
    Push,
    Reach,
    Relax,
    Resist,
    simulate,
)
from robots import InputError

BENT = {"elbow": np.pi / 2}
SUPINE = (-9.81, 0, 0)
TIMES, ELBOW = [0, 6, 9, 15], [0.3, 0.9, 0.9, 0.3]


def guided(patient, duration, clock=lambda time: time):
    """Carry a supine arm through the exercise; return elbow torque beyond a relaxed one's."""
    arm = Arm(patient, gravity=SUPINE)
    arm.perform(TIMES, {"elbow": ELBOW}, repeat=True)
    arm.wear(Electrodes())
    clocks = np.array([clock(time) for time in np.arange(0, duration, 0.001)])
    poses = np.zeros((len(clocks), 5))
    poses[:, 3] = np.interp(clocks % TIMES[-1], TIMES, ELBOW)
    speeds = np.gradient(poses, 0.001, axis=0)
    torque = np.array([arm.step(*state)[3] for state in zip(poses, speeds, clocks, strict=True)])
    return torque - (np.radians(70) - poses[:, 3]), arm.sense()["emg"]


@pytest.fixture(scope="module")
def protocols():
    return {name: guided(Patient(protocol=name), 14) for name in PROTOCOLS}


def test_passive_protocols_stay_under_200_microvolts(protocols):
    assert np.abs(protocols["PT"][1]).max() < np.abs(protocols["PT+"][1]).max() < 200e-6


def test_the_person_carries_more_with_each_protocol(protocols):
    carried = [protocols[name][0][7000:9000].mean() for name in PROTOCOLS[:5]]
    assert abs(carried[0]) < 0.1
    assert (np.diff(carried) > 0.1).all()


@pytest.mark.parametrize(("name", "low", "high"), [("RT-", 12, 18), ("RT", 20, 35)])
def test_resistance_opposes_both_directions_and_rests_between(protocols, name, low, high):
    torque, _ = protocols[name]
    up, rest, down = (torque[start : start + 500].mean() for start in (3000, 8400, 12000))
    assert up < 0 < down
    assert low < (down - up) / 2 / 0.337 < high
    assert abs(rest) < 0.3


@pytest.mark.parametrize("protocol", ["AT+", "RT"])
def test_the_person_lets_go_while_the_clock_stands_still_and_then_resumes(protocol):
    torque, _ = guided(Patient(protocol=protocol), 7, lambda t: min(t, 2) + max(0, t - 5))
    assert abs(torque[4500:5000].mean()) < 0.1
    assert abs(torque[1500:2000].mean()) > 1
    assert abs(torque[6500:].mean()) > 1


def test_the_protocol_changes_in_mid_run_and_the_exercise_repeats():
    events = [{"time": 16, "kind": "protocol", "protocol": "RT"}]
    torque, _ = guided(Patient(events=events), 19)
    assert np.abs(torque[:16000]).max() < 0.5
    assert torque[18000:].mean() < -5


def test_follow_tracks_a_quick_movement():
    times = np.linspace(0, 2, 201)
    swing = 0.5 - 0.5 * np.cos(np.pi * times)
    follow = Follow(times, {"elbow": 1.5 * swing, "shoulder_flexion": swing}, repeat=True)
    trial = simulate(Arm(), follow, 8)
    for joint in ("elbow", "shoulder_flexion"):
        assert np.ptp(trial[f"intent.{joint}"][400:]) > 0.99
        assert (trial[f"true_angle.{joint}"] - trial[f"intent.{joint}"]).std() < np.radians(5)


def test_movement_comes_from_muscles_alone():
    trial = simulate(Arm(Patient(weakness=1)), Reach({"shoulder_flexion": 1.2}), 3)
    assert np.abs(trial["true_angle.shoulder_flexion"]).max() < 0.15


@pytest.mark.parametrize("side", ["right", "left"])
def test_reach_brings_the_palm_to_a_point(side):
    arm, point = Arm(Patient(side=side)), (0.4, 0.1, -0.05)
    trial = simulate(arm, Reach(point=point), 3)
    pose = [trial[f"true_angle.{joint}"][-1] for joint in arm.joints]
    assert np.linalg.norm(arm.locate("palm", pose) - point) < 0.03


def knocked(patient, intention):
    def load(time, position, velocity):
        return np.array([0, 0, 0, -1.5 * (time >= 2), 0])

    return simulate(Arm(patient), intention, 7, start=BENT, load=load)


def test_a_held_arm_gives_way_to_a_load_and_comes_back():
    loose, stiff = (knocked("healthy", Hold(stiffen=x))["true_angle.elbow"] for x in (0, 0.15))
    assert loose[200] - loose.min() > 2 * (stiff[200] - stiff[200:260].min()) > 0
    assert abs(loose[-1] - np.pi / 2) < 0.5 * (np.pi / 2 - loose.min())


@pytest.mark.parametrize("delay", [0.03, 0.12])
def test_the_reaction_comes_after_the_sensory_delay(delay):
    patient = Patient(sensory_delay=delay)
    still = simulate(Arm(patient), Hold(), 7, start=BENT)["intent_torque.elbow"]
    noticed = np.flatnonzero(np.abs(knocked(patient, Hold())["intent_torque.elbow"] - still) > 1e-6)
    assert noticed[0] / 100 - 2 == pytest.approx(delay, abs=0.021)


def test_noise_grows_with_effort_and_opposing_muscles_join_in():
    fresh = Patient(fatigability=0)
    trials = [simulate(Arm(fresh), Push("elbow_flexion", e), 8, clamp=BENT) for e in (0.1, 0.4)]
    low, high = (trial["true_torque.elbow"][100:] for trial in trials)
    assert high.std() > 2.5 * low.std()
    assert 0.01 < high.std() / high.mean() < 0.04
    low, high = (trial["activation.triceps"][100:].mean() for trial in trials)
    assert 2.5 * low < high < 0.1


def test_the_ankle_pushes_six_ways_on_a_schedule():
    ankle = Ankle()
    plan = {k: Push(direction, 0.3) for k, direction in enumerate(ankle.directions)}
    trial = simulate(ankle, {**plan, 6: Relax()}, 7, clamp={"dorsiflexion": -0.26})
    torque = np.array([trial[f"true_torque.{joint}"][90::100] for joint in ankle.joints]).T
    for pushed, (joint, sign) in zip(torque, ankle.directions.values(), strict=False):
        assert np.abs(pushed).argmax() == joint
        assert sign * pushed[joint] > 5
    assert np.abs(torque[6]).max() < 0.3


def test_resist_gives_the_force_asked_for():
    resist = Resist([0, 4], {"elbow": [1.0, 1.4]}, force=30)
    arm = Arm(Patient(elbow_stiffness=0), gravity=(0, 0, 0))
    trial = simulate(arm, resist, 4, clamp=lambda time: [0, 0, 0, 1 + 0.1 * time, 0])
    assert trial["true_torque.elbow"][200:].mean() / 0.337 == pytest.approx(-30, rel=0.2)


def test_free_movement_goes_on_varies_and_gives_way_to_a_new_intention():
    trial = simulate(Arm(), {0: MoveFreely(2), 40: Relax()}, 60)
    elbow = trial["true_angle.elbow"]
    parts = elbow[:4000].reshape(4, -1)
    assert (np.ptp(parts, axis=1) > 1).all()
    assert np.abs(np.corrcoef(parts)[np.triu_indices(4, 1)]).max() < 0.7
    assert np.abs(np.diff(trial["intent.elbow"][:4000])).max() < 0.15
    assert np.ptp(elbow[5000:]) < 0.05


def test_a_free_arm_stays_up_during_a_pause():
    free = FreeLimb(Arm())
    free.limb.intend(Follow([0, 4], {"shoulder_flexion": [0, 1.6]}))
    for k in range(5000):
        free.step(min(k / 1000, 2.0))
    assert free.position[0] == pytest.approx(0.8, abs=0.08)


@pytest.mark.parametrize(
    ("intention", "message"),
    [
        (Hold({"elbow": 90}), "radians, not degrees"),
        (Hold({"elbo": 1}), "did you mean 'elbow'"),
        (Hold([1, 2]), r"give \(5,\)"),
        (Push("elbow_flexon"), "did you mean 'elbow_flexion'"),
        (Push("elbow_flexion", 30), "effort = 30"),
        (Follow([0, 1, 1], np.zeros((3, 5))), "each later"),
        (Follow([0, 1], {"elbow": [0, np.nan]}), "NaN"),
        (Follow([0, 1], {"elbow": [0, 1, 2]}), "one for each time"),
        (Reach(), "either a pose or a point"),
        ("relax", "no intention"),
    ],
)
def test_a_bad_intention_is_refused_when_it_is_given(intention, message):
    with pytest.raises(InputError, match=message):
        Arm().intend(intention, at=30)


def test_simulate_refuses_a_used_limb_and_names_channels():
    arm = Arm()
    with pytest.raises(InputError, match=r"did you mean 'true_angle\.elbow'"):
        simulate(arm, Relax(), 0.1)["angle.elbow"]
    with pytest.raises(InputError, match="moved already"):
        simulate(arm, Relax(), 0.1)


@pytest.mark.parametrize("delay", [0.02, 0.15])
def test_the_active_protocols_are_stable_with_no_robot_to_damp_them(delay):
    errors = []
    for protocol in ("AT-", "AT", "AT+"):
        arm = Arm(Patient(protocol=protocol, sensory_delay=delay))
        arm.perform([0, 4], {"elbow": [0.3, 1.5]})
        elbow = simulate(arm, None, 20)["true_angle.elbow"][1000:]
        assert elbow.std() < 0.1
        errors.append(abs(elbow.mean() - 1.5))
    assert errors[0] > errors[1] > errors[2]
