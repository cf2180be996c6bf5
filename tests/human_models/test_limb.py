"""Bones and muscles against PyBullet, Pinocchio and the laws of mechanics."""

import itertools
import subprocess
import sys
import zlib

import numpy as np
import pinocchio
import pybullet
import pytest

from human_models import (
    Ankle,
    Arm,
    Electrodes,
    FreeLimb,
    Hold,
    Imu,
    MoveFreely,
    Patient,
    Relax,
    population,
    simulate,
)
from robots import InputError


def angles(limb, trial):
    return np.array([trial[f"true_angle.{joint}"] for joint in limb.joints]).T


@pytest.mark.parametrize("kind", [Arm, Ankle])
def test_pybullet_and_pinocchio_move_the_limb_alike(kind, tmp_path):
    patient = Patient(side="left", ashworth=2, events=[{"time": 1.5, "kind": "spasm"}])
    limb, twin = kind(patient), FreeLimb(kind(patient))
    for each in (limb, twin.limb):
        each.intend(MoveFreely())
    (tmp_path / "limb.urdf").write_text(limb.urdf())
    client = {"physicsClientId": pybullet.connect(pybullet.DIRECT)}
    flags, joints = pybullet.URDF_USE_INERTIA_FROM_FILE, range(len(limb.joints))
    body = pybullet.loadURDF(str(tmp_path / "limb.urdf"), useFixedBase=True, flags=flags, **client)
    pybullet.setGravity(*limb.gravity, **client)
    pybullet.setTimeStep(0.001, **client)
    pybullet.changeDynamics(body, -1, linearDamping=0, angularDamping=0, **client)
    off = [0] * len(joints)
    pybullet.setJointMotorControlArray(
        body, joints, pybullet.VELOCITY_CONTROL, forces=off, **client
    )
    for k in range(2500):
        position, velocity = np.array(
            [state[:2] for state in pybullet.getJointStates(body, joints, **client)]
        ).T
        assert np.abs(position - twin.position).max() < 1e-4
        torque = limb.step(position, velocity, k / 1000)
        mode = pybullet.TORQUE_CONTROL
        pybullet.setJointMotorControlArray(body, joints, mode, forces=torque, **client)
        pybullet.stepSimulation(**client)
        twin.step(k / 1000)
    pybullet.disconnect(**client)
    assert np.abs(position).max() > 0.5


@pytest.mark.parametrize("kind", [Arm, Ankle])
def test_landmarks_agree_with_pinocchio_and_the_sides_mirror(kind):
    right, left = kind(Patient()), kind(Patient(side="left"))
    pose = np.random.default_rng(0).uniform(right.lower, right.upper)
    model = pinocchio.buildModelFromXML(left.urdf())
    data = model.createData()
    pinocchio.forwardKinematics(model, data, pose)
    for name, (link, point) in left.landmarks.items():
        np.testing.assert_allclose(
            left.locate(name, pose), data.oMi[link + 1].act(point), atol=1e-12
        )
        np.testing.assert_allclose(left.locate(name, pose) * [1, -1, 1], right.locate(name, pose))


def test_positive_angles_are_the_motions_they_are_named_after():
    arm, ankle = Arm(), Ankle()
    assert arm.locate("palm", {"shoulder_flexion": 1})[0] > 0.4
    assert arm.locate("palm", {"shoulder_abduction": 1})[1] < -0.4
    assert arm.locate("palm", {"elbow": 1.5})[0] > 0.3
    assert arm.locate("palm", {"elbow": 1.5, "shoulder_rotation": 1})[1] > 0.2
    assert ankle.locate("ball", {"dorsiflexion": 0.3})[2] > ankle.locate("ball", {})[2]
    assert ankle.locate("sole", {"inversion": 0.3})[1] > 0
    assert ankle.locate("ball", {"adduction": 0.3})[1] > 0


def test_the_arm_has_de_levas_mass_and_length():
    arm = Arm(Patient(mass=73, height=1.741, limb_mass_scale=1.2))
    mass = pinocchio.computeTotalMass(pinocchio.buildModelFromXML(arm.urdf()))
    assert mass == pytest.approx(1.2 * 73 * (0.0271 + 0.0162 + 0.0061), abs=0.005)
    assert arm.locate("wrist", {})[2] == pytest.approx(-0.2817 - 0.2689, abs=1e-3)


def test_a_held_arm_gives_the_torque_of_its_weight_and_payload():
    arm, start = Arm(), {"shoulder_flexion": 0.7, "shoulder_abduction": 0.4, "elbow": 1.0}
    trial = simulate(arm, Hold(), 6, start=start, payload=1.0)
    pose = angles(arm, trial)[300:].mean(axis=0)
    model = pinocchio.buildModelFromXML(arm.urdf())
    weight = pinocchio.computeGeneralizedGravity(model, model.createData(), pose)
    rise = [arm.locate("palm", pose + d)[2] - arm.locate("palm", pose)[2] for d in 1e-6 * np.eye(5)]
    torque = [trial[f"true_torque.{joint}"][300:].mean() for joint in arm.joints]
    np.testing.assert_allclose(torque, weight + 9.81e6 * np.array(rise), atol=0.1)


@pytest.mark.parametrize("kind", [Arm, Ankle])
def test_a_paralysed_limb_only_absorbs_work(kind):
    limb = kind(Patient(weakness=1, contracture=0.5))
    middle, swing = (limb.upper + limb.lower) / 2, (limb.upper - limb.lower) / 2
    for direction in (1, -1):
        phases = direction * np.arange(len(middle))
        trial = simulate(
            kind(limb.patient),
            Relax(),
            4,
            clamp=lambda time, phases=phases: middle + swing * np.sin(np.pi * time + phases),
            rate=1000,
        )
        torque = np.array([trial[f"true_torque.{joint}"] for joint in limb.joints]).T
        cycle = angles(limb, trial)[1999:]
        work = np.sum((torque[2000:] + torque[1999:-1]) / 2 * np.diff(cycle, axis=0))
        assert work < 0


@pytest.mark.parametrize("stiffness", [0.5, 3.0])
def test_the_elbow_stiffness_setting_is_what_a_dynamometer_finds(stiffness):
    arm = Patient(elbow_stiffness=stiffness)
    low, high = (
        simulate(Arm(arm), Relax(), 1, clamp={"elbow": angle})["true_torque.elbow"][-1]
        for angle in (0.7, 1.7)
    )
    assert low - high == pytest.approx(stiffness, abs=0.1)


def test_the_relaxed_ankle_is_as_stiff_as_peoples():
    at = {
        angle: simulate(Ankle(), Relax(), 1, clamp=np.radians([angle, 0, 0]))
        for angle in (9, 10, 11)
    }
    torque = {angle: -trial["true_torque.dorsiflexion"][-1] for angle, trial in at.items()}
    assert torque[10] == pytest.approx(6.2, abs=3.6)
    assert (torque[11] - torque[9]) / 2 == pytest.approx(0.35, abs=0.2)


def assert_sane(limb, trial):
    assert all(np.isfinite(samples).all() for samples in trial.channels.values())
    pose = angles(limb, trial)
    assert (pose > limb.lower - 0.9).all(), limb.patient
    assert (pose < limb.upper + 0.9).all(), limb.patient
    # An unstable step shows as a speed that flips from each step to the next.
    assert np.abs(np.diff(pose, 3, axis=0)).max() < 2e-3, limb.patient


def test_200_random_patients_move_and_suffer_a_spasm_without_blowing_up():
    for k, person in enumerate(population(200)):
        kind = Ankle if k % 4 == 0 else Arm
        limb = kind(person.but(events=[{"time": 0.7, "kind": "spasm"}]), seed=k)
        sensors = [Electrodes(limb.sites[:2])]
        assert_sane(limb, simulate(limb, MoveFreely(2), 1.2, sensors=sensors, rate=1000))


@pytest.mark.parametrize("kind", [Arm, Ankle])
def test_the_corners_of_the_settings_are_stable(kind):
    worst = {"strength": 2, "ashworth": 4, "contracture": 1, "tremor": 1, "elbow_stiffness": 20}
    events = [{"time": 0.6, "kind": "spasm", "level": 1}]
    for height, mass, scale in itertools.product((1.2, 2.2), (30, 200), (0.5, 2)):
        limb = kind(
            Patient(height=height, mass=mass, limb_mass_scale=scale, events=events, **worst)
        )
        trial = simulate(limb, MoveFreely(2), 1.5, rate=1000)
        assert np.abs(np.diff(angles(limb, trial), 3, axis=0)).max() < 5e-3, limb.patient


@pytest.mark.parametrize("kind", [Arm, Ankle])
def test_halving_the_step_keeps_the_movement_and_the_very_noise(kind):
    limbs = [kind("spastic", step=step) for step in (0.001, 0.0005)]
    coarse, fine = (simulate(x, MoveFreely(), 6, sensors=[Electrodes(x.sites[:1])]) for x in limbs)
    assert np.abs(angles(limbs[0], coarse) - angles(limbs[1], fine)).max() < np.radians(0.5)
    emg = f"emg.{limbs[0].sites[0]}"
    assert np.corrcoef(coarse[emg], fine[emg])[0, 1] > 0.995
    assert fine[emg].std() == pytest.approx(coarse[emg].std(), rel=0.01)


def test_a_seed_gives_the_same_run_in_another_process_and_another_seed_does_not():
    code = (
        "import zlib; from human_models import *; "
        "trial = simulate(Arm('tremor', seed=4), MoveFreely(), 1, sensors=[Electrodes()]); "
        "print(zlib.crc32(trial['emg.biceps'].tobytes()))"
    )
    there = int(subprocess.check_output([sys.executable, "-c", code]))
    trials = [
        simulate(Arm("tremor", seed=s), MoveFreely(), 1, sensors=[Electrodes()]) for s in (4, 5)
    ]
    same, other = (zlib.crc32(trial["emg.biceps"].tobytes()) for trial in trials)
    assert same == there != other


def test_wearing_a_sensor_changes_nothing_else():
    bare = simulate(Arm(), MoveFreely(), 2)
    one = simulate(Arm(), MoveFreely(), 2, sensors=[Electrodes()])
    two = simulate(Arm(), MoveFreely(), 2, sensors=[Imu(), Electrodes()])
    np.testing.assert_array_equal(bare["true_angle.elbow"], two["true_angle.elbow"])
    np.testing.assert_array_equal(one["emg.biceps"], two["emg.biceps"])


def test_a_step_takes_lists_and_refuses_what_is_no_state():
    assert Arm().step([0, 0, 0, 0, 0], [0] * 5, 0)[3] > 0
    for position in (np.zeros(3), np.full(5, np.nan)):
        with pytest.raises(InputError, match="5 finite angles"):
            Arm().step(position, np.zeros(5), 0.0)


@pytest.mark.parametrize(
    "arguments", [{"step": 0.002}, {"step": 0.0003}, {"gravity": 9.81}, {"seed": -1}]
)
def test_bad_arguments_are_named(arguments):
    with pytest.raises(InputError, match=next(iter(arguments))):
        Arm(**arguments)
