import numpy as np
import pinocchio
import pytest
from scipy import signal
from scipy.spatial.transform import Rotation

from human_models import (
    Ankle,
    Arm,
    Armband,
    Electrodes,
    Goniometer,
    Imu,
    MoveFreely,
    Patient,
    Pulse,
    Push,
    Reach,
    Relax,
    population,
    simulate,
)
from robots import InputError

BENT = {"elbow": np.pi / 2}
CLEAN = {"noise": 0, "hum": 0, "artefact": 0}


def emg(patient, intention, sensor=None, duration=3):
    arm = Arm(patient)
    trial = simulate(arm, intention, duration, clamp=BENT, sensors=[sensor or Electrodes()])
    samples = np.array([trial[channel] for channel in arm.sensors[0].channels])
    return samples[:, samples.shape[1] // 4 :]


def vectors(trial, name, axes="xyz"):
    return np.array([trial[f"{name}_{axis}"] for axis in axes]).T


def test_streams_lose_no_sample_however_seldom_they_are_read():
    arms, zero = (Arm(), Arm()), np.zeros(5)
    for arm in arms:
        for sensor in (Electrodes(), Armband(), Imu(), Pulse(), Goniometer()):
            arm.wear(sensor)
    often = []
    for k in range(1000):
        for arm in arms:
            arm.step(zero, zero, k / 1000)
        if k % 4 == 3:
            often.append(arms[0].sense())
    once = arms[1].sense()
    for spec in arms[0].sensors:
        assert once[spec.name].shape == (spec.rate or 1, len(spec.channels))
        parts = [reading[spec.name] for reading in often]
        np.testing.assert_array_equal(np.vstack(parts) if spec.rate else parts[-1], once[spec.name])
    assert arms[1].sense()["emg"].shape == (0, 2)


def test_each_site_hears_its_own_muscle_most():
    sites = Electrodes(("biceps", "triceps", "deltoid"))
    for k, direction in enumerate(("elbow_flexion", "elbow_extension", "shoulder_abduction")):
        assert emg(Patient(), Push(direction), sites).std(axis=1).argmax() == k


def test_crosstalk_reaches_a_silent_muscle():
    def triceps_over_biceps(crosstalk):
        patient = Patient(cocontraction=0, electrodes={**CLEAN, "crosstalk": crosstalk})
        biceps, triceps = emg(patient, Push("elbow_flexion", 0.5)).std(axis=1)
        return triceps / biceps

    assert triceps_over_biceps(0) < 0.01
    assert 0.03 < triceps_over_biceps(1) < 0.15


@pytest.mark.parametrize("mains", [50, 60])
def test_hum_is_at_the_mains_frequency(mains):
    resting = emg(Patient(electrodes={"mains": mains, "hum": 2e-5}), Relax())[0]
    frequencies, power = signal.welch(resting, 1000, nperseg=1000)
    assert frequencies[power.argmax()] == mains


def test_movement_brings_a_slow_artefact():
    def slow(speed):
        clamp = lambda time: [0, 0, 0, 1 + 0.5 * np.sin(speed * time), 0]  # noqa: E731
        raw = simulate(Arm(), Relax(), 3, clamp=clamp, sensors=[Electrodes()])["emg.biceps"]
        return signal.sosfilt(signal.butter(4, 12, fs=1000, output="sos"), raw).std()

    assert slow(6) > 8 * slow(0)


def test_the_converter_clips_and_rounds():
    raw = emg(Patient(electrodes={"limit": 256e-6, "bits": 8}), Push("elbow_flexion", 0.8)) / 2e-6
    np.testing.assert_allclose(raw, raw.round(), atol=1e-9)
    assert (raw.min(), raw.max()) == pytest.approx((-128, 127))


def test_an_armband_gives_8_bit_counts_that_show_which_side_works():
    flexing, extending = (
        emg(Patient(), Push(f"elbow_{way}", 0.9), Armband("upper_arm"))
        for way in ("flexion", "extension")
    )
    assert (flexing == flexing.round()).all()
    assert (flexing.min(), flexing.max()) == (-128, 127)
    assert flexing.std(axis=1).argmax() in (0, 1)
    assert extending.std(axis=1).argmax() in (3, 4, 5)


def test_another_day_changes_the_pattern_less_than_another_person_does():
    def pattern(patient, seed=0):
        arm = Arm(patient, seed=seed)
        trial = simulate(arm, Push("elbow_flexion"), 4, clamp=BENT, sensors=[Armband()])
        return np.log([trial[channel].std() for channel in arm.sensors[0].channels])

    people = population(6, healthy=True)
    first = np.array([pattern(person) for person in people])
    again = np.abs(first - [pattern(person, seed=1) for person in people]).mean()
    next_day = np.abs(first - [pattern(person.on_day(1)) for person in people]).mean()
    assert 1.3 * again < next_day < np.abs(first - np.roll(first, 1, axis=0)).mean()


@pytest.mark.parametrize("side", ["right", "left"])
def test_an_imu_agrees_with_pinocchio_but_for_its_errors(side):
    arm = Arm(Patient(side=side))
    trial = simulate(arm, MoveFreely(), 6, sensors=[Imu("wrist", rate=100)])
    myo = simulate(Arm(arm.patient), MoveFreely(), 6, sensors=[Imu("wrist", rate=100, fused=True)])
    assert "mag.wrist_x" not in myo.channels
    link, point, follows = arm.anatomy.mounts["wrist"]
    model = pinocchio.buildModelFromXML(arm.urdf())
    data, places, frames = model.createData(), [], []
    for pose in np.array([trial[f"true_angle.{joint}"] for joint in arm.joints]).T:
        pinocchio.forwardKinematics(model, data, pose * follows)
        places.append(data.oMi[link + 1].act(np.array(point)))
        frames.append(data.oMi[link + 1].rotation.copy())
    frames = Rotation.from_matrix(frames)
    force = frames[1:-1].inv().apply(np.diff(places, 2, axis=0) / 0.01**2 - arm.gravity)
    spin = (frames[:-2].inv() * frames[2:]).as_rotvec() / 0.02

    accel, gyro, field = (vectors(trial, f"{x}.wrist")[1:-1] for x in ("accel", "gyro", "mag"))
    mount, _ = Rotation.align_vectors(force, accel)
    assert 0.5 < np.degrees(mount.magnitude()) < 15
    assert 0.02 < (mount.apply(accel) - force).std() < 0.2
    assert 0.002 < (mount.apply(gyro) - spin).std() < 0.03
    north = frames[1:-1].apply(mount.apply(field))
    np.testing.assert_allclose(north.mean(axis=0), [24e-6, 0, -41.6e-6], atol=2e-6)
    assert north.std(axis=0).max() < 1.5e-6

    fused = Rotation.from_quat(vectors(myo, "quat.wrist", "xyzw"))
    heading = fused * (frames * mount).inv()
    assert np.degrees((heading * heading.mean().inv()).magnitude().max()) < 2
    assert heading.mean().apply([0, 0, 1])[2] > 0.999


def test_the_skin_follows_only_part_of_the_elbows_turn():
    trial = simulate(Arm(), Reach(BENT), 3, sensors=[Imu("forearm", fused=True)])
    fused = Rotation.from_quat(vectors(trial, "quat.forearm", "xyzw"))
    assert np.degrees((fused[0].inv() * fused[-1]).magnitude()) == pytest.approx(75, abs=5)


def test_a_goniometer_has_the_noise_of_motion_capture():
    trial = simulate(Arm(), MoveFreely(), 5, sensors=[Goniometer(("pronation", "elbow"))])
    error = trial["angle.elbow"] - trial["true_angle.elbow"]
    assert 0.05 < np.degrees(error.std()) < 0.3


@pytest.mark.parametrize(
    ("sensor", "message"),
    [
        (Electrodes(("biceps", "tricep")), "did you mean 'triceps'"),
        (Electrodes(("biceps", "biceps")), "only once"),
        (Armband("thigh"), "choose from"),
        (Imu(rate=60), "rate = 60"),
        (Goniometer(("knee",)), "no joint 'knee'"),
        (Pulse(), "wear it once"),
        (Pulse, "no sensor"),
    ],
)
def test_a_bad_sensor_is_refused_and_not_worn(sensor, message):
    arm = Arm()
    arm.wear(Pulse())
    with pytest.raises(InputError, match=message):
        arm.wear(sensor)
    assert list(arm.sense()) == ["pulse"]


def test_the_ankle_names_its_own_sites():
    with pytest.raises(InputError, match="soleus, tibialis_anterior"):
        Ankle().wear(Electrodes())
