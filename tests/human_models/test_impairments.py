import numpy as np
import pytest

from benchmarks.patient.impairments import GRADES, reach, resistance, stretch, tremor
from benchmarks.patient.muscles import BENT, strength
from human_models import Ankle, Arm, FreeLimb, Hold, Patient, Push, Relax, simulate


def test_weakness_takes_its_share_of_strength():
    full = strength(Arm(), "elbow_flexion", BENT)
    assert strength(Arm(Patient(weakness=0.6)), "elbow_flexion", BENT) == pytest.approx(
        0.4 * full, rel=0.1
    )
    assert strength(Arm("flaccid"), "elbow_flexion", BENT) < 2


def test_resistance_to_stretch_grows_with_speed_and_grade():
    peaks = np.array([[resistance(grade, speed) for speed in (60, 120, 240)] for grade in GRADES])
    assert (np.diff(peaks, axis=0) > 0).all()
    assert (np.diff(peaks, axis=1) > 0).all()
    assert peaks[0].max() < 1.5
    for peak, (low, high) in list(zip(peaks[:, 1], GRADES.values(), strict=True))[1:]:
        assert low <= peak <= high


def test_a_faster_stretch_is_caught_earlier():
    def catch(speed):
        angle, torque = stretch(Patient(ashworth=2), speed)
        return angle[np.argmax(torque > torque[5] + 0.5)]

    assert catch(240) > catch(60) + 3


def test_the_reflex_comes_30_ms_after_the_stretch():
    def pose(time):
        return [0, 0, 0, 0.8 - 3 * max(0, time - 0.5), 0]

    trial = simulate(Arm(Patient(ashworth=2)), Relax(), 0.7, clamp=pose, rate=1000)
    biceps = trial["activation.biceps"]
    assert 30 <= np.argmax(biceps[500:] > 2 * biceps[500]) <= 60


def test_a_spastic_calf_resists_dorsiflexion():
    def peak(grade):
        trial = simulate(
            Ankle(Patient(ashworth=grade)), Relax(), 0.8, clamp=lambda t: [t - 0.6, 0, 0]
        )
        return -trial["true_torque.dorsiflexion"].min()

    assert peak(3) > peak(1.5) + 3 > peak(0) + 4


def test_support_enlarges_the_reach_only_with_synergy():
    coupled = [reach(Patient(synergy=0.7, weakness=0.4), support) for support in (0, 0.5, 1)]
    assert (np.diff(coupled) > 0.03).all()
    assert reach(Patient(weakness=0.4), 0) > 0.98


def test_contracture_keeps_a_hanging_elbow_bent():
    patients = [Patient(contracture=grade) for grade in (0, 0.5, 1)]
    hanging = [simulate(Arm(p), Relax(), 4)["true_angle.elbow"][-1] for p in patients]
    assert (np.diff(hanging) > 0.15).all()


def test_tremor_has_its_frequency_and_grows_with_its_grade():
    frequency, severe = tremor(Patient(tremor=1, tremor_frequency=6))
    assert frequency == pytest.approx(6, abs=0.3)
    slight = tremor(Patient(tremor=0.3, tremor_frequency=6))[1]
    assert severe > 2 * slight > 4 * tremor(Patient())[1]


def test_a_fatiguing_patient_fades_and_recovers_at_rest():
    push = Push("elbow_flexion", 0.6)
    trial = simulate(Arm("fatiguing"), {0: push, 25: Relax(), 115: push}, 117, clamp=BENT)
    torque, fatigue = trial["true_torque.elbow"], trial["fatigue.peak"]
    assert torque[2400] < 0.6 * torque[100]
    assert torque[11600] > 0.9 * torque[100]
    assert fatigue[11400] < 0.2 * fatigue[2500]


def test_a_loss_of_strength_drops_the_arm_which_comes_back_without_being_flung():
    events = [{"time": 1, "kind": "strength_loss", "duration": 2}]
    start = {"shoulder_flexion": 0.8, "elbow": 1.0}
    trial = simulate(Arm(Patient(events=events)), Hold(), 7, start=start)
    shoulder = trial["true_angle.shoulder_flexion"]
    assert shoulder[100] > 0.7
    assert shoulder[100:200].min() < 0.1
    assert shoulder.max() < 1.0
    assert shoulder[-1] == pytest.approx(0.8, abs=0.1)


def test_a_spasm_ends_even_if_the_exercise_has_stopped():
    free = FreeLimb(Arm(Patient(events=[{"time": 0.5, "kind": "spasm", "duration": 1}])))
    elbow = []
    for k in range(6000):
        free.step(min(k / 1000, 0.6))
        elbow.append(free.position[3])
    assert elbow[450] < 0.6
    assert elbow[1400] > 2.3
    assert elbow[-1] < 0.6
