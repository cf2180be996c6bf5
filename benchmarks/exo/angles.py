"""NTUH-II's kinematics, and the arm's angles from two armbands."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from benchmarks.common import Row, data_folder, publish
from controllers.perception.armbands.orientation import Orientation
from controllers.perception.armbands.tracker import Bands
from human_models import Patient, population
from robots.interface import Array
from twin.loop.runner import execute
from twin.rigs.rig import build_rig
from twin.scenario.load import load_scenario
from twin.therapies.following.armbands import calibrate
from twin.therapies.following.calibration import free_trial
from twin.therapies.following.metrics import ANGLES
from twin.therapies.following.plan import thesis_angles

PEOPLE = population(4, 811, healthy=True)
_MOVEMENT = {"exercise.tasks": ["free"] * 3, "exercise.move_time": 1.8, "exercise.rest_time": 0.5}
_NAMES = ("horizontal abduction", "elevation", "rotation", "elbow")


def thesis_grip(position: Array, upper_arm: float, forearm: float) -> tuple[Array, Array]:
    """Return the grip's origin and z axis by the thesis's table 2.1, in our base frame."""
    a1, theta2, d3, a3, theta5, theta6, theta7, theta8 = position
    quarter = np.pi / 2
    rows = [  # theta with its home, d, a, alpha
        (0, 0.79, a1 - 0.11, 0),
        (-theta2, 0, 0.17, 0),
        (quarter, d3, a3, -quarter),
        (0, 0.17, 0, 0),
        (quarter - theta5 - quarter, 0, 0, -quarter),
        (-theta6, upper_arm, 0, quarter),
        (-theta7, 0, 0, -quarter),
        (0, 0.8 * forearm, 0, 0),
        (-theta8, 0.2 * forearm, 0, 0),
    ]
    origin, frame = np.zeros(3), Rotation.from_euler("z", -quarter)
    for theta, d, a, alpha in rows:
        frame = frame * Rotation.from_euler("z", theta)
        origin = origin + frame.apply([a, 0, d])
        frame = frame * Rotation.from_euler("x", alpha)
    return origin, frame.as_matrix()


def kinematics_miss(count: int = 200) -> float:
    """Return the grip's largest difference from the table over random poses, in m or rad."""
    rig = build_rig(load_scenario("exo-bilateral", {"patient.height": 1.6}))
    spec, limb = rig.task.spec, rig.scene().limb
    lengths = [float(np.linalg.norm(limb.landmarks[name][1])) for name in ("elbow", "palm")]
    worst = 0.0
    for position in np.random.default_rng(0).uniform(spec.lower, spec.upper, (count, 8)):
        tool, (origin, frame) = rig.task.model.at(position), thesis_grip(position, *lengths)
        # The table's z axis points along the hand, and ours back up the arm.
        misses = tool.position - origin, tool.rotation - frame * [1, -1, -1]
        worst = max(worst, *(np.abs(miss).max() for miss in misses))
    return worst


def angle_errors(person: Patient, armbands: str, bands: Bands) -> Array:
    """Return the mean error of each angle over 30 s of free movement in three dimensions, deg."""
    # The sensed arm of exo-bilateral is the other one.
    other = person.but(side="left" if person.side == "right" else "right")
    changes = {"patient": other, "sensors.armbands": armbands, "duration": 30.0, "seed": 1}
    trial = free_trial(load_scenario("exo-bilateral", changes, _MOVEMENT), bands)
    measured, true = (
        thesis_angles(np.column_stack([trial[f"{kind}.{name}"] for name in ANGLES]))
        for kind in ("angle", "true_angle")
    )
    return np.degrees(np.nanmean(np.abs(measured - true), axis=0))


def armband_rows() -> Iterator[Row]:
    """Calibrate each person in the robot, and compare the angles with the truth."""
    fitted = []
    with tempfile.TemporaryDirectory() as folder:
        for person in PEOPLE:
            run = execute(
                load_scenario("exo-calibrate", {"patient": person}), Path(folder, person.name)
            )
            fitted.append(calibrate(run).bands)

    def errors(armbands: str, settings: list[Bands]) -> Array:
        return np.array(
            [angle_errors(p, armbands, b) for p, b in zip(PEOPLE, settings, strict=True)]
        )

    calibrated = errors("myo", fitted).mean(axis=0)
    for name, error, published in zip(_NAMES, calibrated, (1.23, 1.2, 1.19, 1.63), strict=True):
        reference = f"within 2; published {published}"
        yield Row(f"Myo, calibrated: {name}, deg", f"{error:.2f}", reference, error <= 2)
    for what, armbands, settings, reference in (
        ("Myo, held pose and typical gains", "myo", [Bands()] * 4, ""),
        ("Myo, held pose and no gains", "myo", [Bands(gains=(1, 1, 1, 1))] * 4, "published 2.8"),
        ("Nine axes, vqf, calibrated", "nine_axis", fitted, ""),
        (
            "Nine axes, complementary filter, calibrated",
            "nine_axis",
            [bands.model_copy(update={"fusion": "complementary"}) for bands in fitted],
            "",
        ),
    ):
        yield Row(f"{what}: mean, deg", f"{errors(armbands, settings).mean():.2f}", reference)


def broad_error(path: Path, fusion: str) -> float:
    """Return a filter's RMS orientation error during a BROAD trial's movement, deg."""
    import h5py

    with h5py.File(path) as file:
        samples = np.column_stack([file[f"imu_{kind}"] for kind in ("acc", "gyr", "mag")])
        true, moving = np.array(file["opt_quat"]), np.array(file["movement"], dtype=bool)
    channels = [f"{kind}.unit_{axis}" for kind in ("accel", "gyro", "mag") for axis in "xyz"]
    turns = Orientation("unit", channels, 2000 / 7, fusion)(samples.astype(float))[:, :4]
    errors = 2 * np.arccos(np.abs((turns * true).sum(axis=1)).clip(max=1))
    return float(np.degrees(np.sqrt(np.nanmean(errors[moving] ** 2))))


def main() -> None:
    """Measure and publish."""
    miss = kinematics_miss()
    rows = [Row("Grip against the DH table, m or rad", f"{miss:.0e}", "equal", miss < 1e-9)]
    rows += armband_rows()
    if (data := data_folder("exo.angles")) is not None:
        trials = sorted((data / "imu-broad").glob("*.hdf5"))
        for path, speed, known in zip(trials, ("slow", "fast"), (1.38, 1.75), strict=True):
            for fusion, reference in (("complementary", ""), ("vqf", f"{known} by vqf alone")):
                error = f"{broad_error(path, fusion):.2f}"
                what = f"BROAD, {speed} rotation: {fusion}, deg RMS"
                rows.append(Row(what, error, reference, data="real"))
    publish(
        "exo.angles",
        "Exoskeleton: kinematics and armband angles",
        "Four synthetic people each sit through `exo-calibrate`, and then move freely in three "
        "dimensions for 30 s. Errors are mean absolute ones against the true angles. The "
        "simulated skin follows a fixed share of each angle, which is what the calibration "
        "assumes, so real arms will do worse. BROAD is by Laidig et al. (2021).",
        rows,
    )


if __name__ == "__main__":
    main()
