"""The synthetic limbs' mechanics beside published models and measured people."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from benchmarks.common import Row, data_folder, picture, publish
from human_models import Ankle, Arm, Limb, MoveFreely, Patient, Push, population, simulate
from robots.interface import Array

BENT = {"elbow": np.pi / 2}
_RAISED = {"elbow": np.pi / 2, "shoulder_abduction": np.pi / 3}
# Limb, pose, and the people's mean and standard deviation in N m. Arm: men, Holzbaur and others
# (2007). Ankle: da Fonseca and others (2025).
STRENGTH = {
    "elbow_flexion": (Arm, BENT, 79.5, 8.1),
    "elbow_extension": (Arm, BENT, 60.5, 6.2),
    "shoulder_abduction": (Arm, _RAISED, 74.4, 10.8),
    "shoulder_adduction": (Arm, _RAISED, 93.7, 11.3),
    "dorsiflexion": (Ankle, {}, 48, 14),
    "plantarflexion": (Ankle, {}, 136, 44),
    "inversion": (Ankle, {}, 35, 12),
    "eversion": (Ankle, {}, 29, 10),
}
_CALF = {
    "tibialis_anterior": "tib_ant",
    "extensor_digitorum_longus": "ext_dig",
    "soleus": "soleus",
    "gastrocnemius_medialis": "med_gas",
    "gastrocnemius_lateralis": "lat_gas",
    "flexor_digitorum_longus": "flex_dig",
    "flexor_hallucis_longus": "flex_hal",
    "tibialis_posterior": "tib_post",
    "peroneus_longus": "per_long",
    "peroneus_brevis": "per_brev",
}
_ELBOW = {"biceps": "BIClong", "brachialis": "BRA", "triceps": "TRIlat", "triceps_long": "TRIlong"}
# Table, limb, joint, and the table's column for each of our muscles.
MOMENT_ARMS = (
    ("elbow_moment_arms_arm26", Arm, "elbow", _ELBOW),
    ("elbow_moment_arms_myoarm", Arm, "elbow", {"brachioradialis": "BRD"}),
    ("ankle_moment_arms_gait2392", Ankle, "dorsiflexion", _CALF),
    ("subtalar_moment_arms_gait2392", Ankle, "inversion", _CALF),
)
EFFORTS = (0.2, 0.5, 0.8)


def rms(values: Array) -> float:
    """Return the root mean square."""
    return float(np.sqrt(np.mean(np.square(values))))


def reference(data: Path, name: str) -> Array:
    """Read a table of a published model, with the knee bent where it has a knee."""
    table = np.genfromtxt(data / "muscle-reference" / f"{name}.csv", delimiter=",", names=True)
    knee = "knee_flexion_deg"
    return table[table[knee] == 90] if knee in table.dtype.names else table


def strength(limb: Limb, direction: str, pose: dict[str, float]) -> float:
    """Return the torque that a second of full effort adds on a dynamometer, N m."""
    joint, sign = limb.directions[direction]
    trial = simulate(limb, {0.3: Push(direction, 1.0)}, 1.3, clamp=pose)
    torque = sign * trial[f"true_torque.{limb.joints[joint]}"]
    return float(torque[80:].mean() - torque[25])


def torque_curve(data: Path, direction: str) -> tuple[Array, Array, Array]:
    """Return elbow angles in degrees, and our and arm26's largest torque over its peak."""
    table = reference(data, "elbow_torque_arm26")
    angles, theirs = table["elbow_deg"], table[f"{direction}_Nm"]
    ours = np.array(
        [strength(Arm(), f"elbow_{direction}", {"elbow": a}) for a in np.radians(angles)]
    )
    return angles, ours / ours.max(), theirs / theirs.max()


def moment_arm_curves(
    data: Path, name: str, kind: type[Limb], joint: str, columns: dict[str, str]
) -> tuple[Array, dict[str, tuple[Array, Array]]]:
    """Return a table's angles in degrees, and by muscle our and its moment arms in mm."""
    table, limb = reference(data, name), kind()
    angles, arms = table[f"{joint}_deg"], []
    for angle in np.radians(angles):
        limb.step(limb.pose({joint: angle}), limb.pose(), 0.0)
        arms.append(1e3 * limb.moment_arms()[:, limb.joints.index(joint)])
    ours = dict(zip(limb.muscles, np.transpose(arms), strict=True))
    return angles, {muscle: (ours[muscle], table[f"{c}_mm"]) for muscle, c in columns.items()}


def measured_endurance(effort: Array | float) -> Array | float:
    """Return people's endurance at the elbow, s (Frey-Law and Avin 2010)."""
    return 17.98 * effort**-2.21


def endurance(effort: float, patient: Patient | str = "healthy") -> float:
    """Return when a held flexion first averages under 95 % of its target for a second, s."""
    target = effort * strength(Arm(patient), "elbow_flexion", BENT)
    duration = 1.5 * measured_endurance(effort)
    trial = simulate(Arm(patient), {1: Push("elbow_flexion", effort)}, duration, clamp=BENT)
    torque = trial["true_torque.elbow"]
    seconds = torque[: len(torque) // 100 * 100].reshape(-1, 100).mean(axis=1)
    failed = np.flatnonzero(seconds[2:] - seconds[0] < 0.95 * target)
    return float(failed[0] + 1.5) if len(failed) else np.inf


def travel(angles: Array) -> Array:
    """Return how far each column moves in 200 ms on average, from samples at 100 Hz."""
    return np.abs(angles[20:] - angles[:-20]).mean(axis=0)


def free_movement(people: int, duration: float) -> list[Array]:
    """Return shoulder flexion and elbow angle in everyday movement, (k, 2) degrees a person."""
    trials = [simulate(Arm(p), MoveFreely(), duration) for p in population(people, healthy=True)]
    names = ("true_angle.shoulder_flexion", "true_angle.elbow")
    return [np.degrees([trial[name] for name in names]).T for trial in trials]


def daily_activities(data: Path) -> list[Array]:
    """Return the same two angles in each recorded trial of daily activity."""
    files = [np.load(path) for path in sorted((data / "adl-arm-angles").glob("*.npz"))]
    return [file[key][:, [5, 7]] for file in files for key in file]


def _against_models(data: Path, axes: list) -> list[Row]:
    rows = []
    for direction, colour in (("flexion", "C0"), ("extension", "C1")):
        angles, ours, theirs = torque_curve(data, direction)
        error = 100 * rms(ours - theirs)
        what = f"Elbow {direction} torque against angle, RMS from arm26, % of peak"
        rows.append(Row(what, f"{error:.1f}", "at most 15", error <= 15))
        axes[0].plot(angles, ours, colour, label=direction)
        axes[0].plot(angles, theirs, colour + "--")
    axes[0].set(title="Largest elbow torque", xlabel="elbow, deg", ylabel="share of peak")
    axes[0].set_ylim(0, 1.05)
    axes[0].legend()
    panels = {"elbow": axes[1], "dorsiflexion": axes[2], "inversion": axes[3]}
    for name, kind, joint, columns in MOMENT_ARMS:
        angles, curves = moment_arm_curves(data, name, kind, joint, columns)
        errors = {muscle: rms(ours - theirs) for muscle, (ours, theirs) in curves.items()}
        worst = max(errors, key=errors.__getitem__)
        what = f"Moment arms in {joint}, RMS from {name.rsplit('_', 1)[1]}, worst muscle, mm"
        rows.append(Row(what, f"{errors[worst]:.1f} ({worst})", "at most 5", errors[worst] <= 5))
        for muscle, (ours, theirs) in curves.items():
            (line,) = panels[joint].plot(angles, ours, label=muscle.replace("_", " "))
            panels[joint].plot(angles, theirs, "--", color=line.get_color())
        panels[joint].set(title=f"Moment arms: {joint}", xlabel=f"{joint}, deg", ylabel="mm")
    axes[1].legend(fontsize=7)
    axes[3].legend(fontsize=6, loc="upper left", bbox_to_anchor=(1, 1))

    ours, theirs = free_movement(10, 60), daily_activities(data)
    spread = np.percentile([travel(trial) for trial in theirs], [10, 50, 90], axis=0)
    for k, joint in enumerate(("shoulder flexion", "elbow")):
        mean = np.mean([travel(trial)[k] for trial in ours])
        low, median, high = spread[:, k]
        bar = f"people {median:.1f} ({low:.1f} to {high:.1f})"
        what = f"Free movement: {joint} travel in 200 ms, deg"
        rows.append(Row(what, f"{mean:.1f}", bar, low <= mean <= high, "real"))
        for trials, style, label in ((ours, "-", joint), (theirs, "--", None)):
            speeds = np.concatenate([100 * np.abs(np.diff(trial[:, k])) for trial in trials])
            shares = np.linspace(0, 99.5, 200)
            axes[6].plot(np.percentile(speeds, shares), shares, f"C{k}{style}", label=label)
    axes[6].set(title="Everyday movement", xlabel="speed, deg/s", ylabel="% of time slower")
    axes[6].legend()
    axes[7].plot(np.arange(2000) / 100, ours[0][:2000])
    axes[7].set(title="A synthetic person's free movement", xlabel="time, s", ylabel="deg")
    return rows


def _against_people(axes: list) -> list[Row]:
    rows = []
    for k, (direction, (kind, pose, mean, spread)) in enumerate(STRENGTH.items()):
        ours = strength(kind(), direction, pose)
        what = f"Strength in {direction.replace('_', ' ')}, N m"
        rows.append(Row(what, f"{ours:.0f}", f"{mean:g} ± {spread:g}", abs(ours - mean) <= spread))
        axes[4].barh(direction.replace("_", " "), ours, color="C0")
        axes[4].errorbar(mean, k, xerr=spread, fmt="ko", capsize=3)
    axes[4].set(title="Strength (black: people, ± SD)", xlabel="N m")
    people = population(60, healthy=True)
    for sex, published in (("male", "79.5 ± 8.1"), ("female", "31.9")):
        torques = [strength(Arm(p), "elbow_flexion", BENT) for p in people if p.sex == sex]
        what = f"Elbow flexion in the population, {sex}, aged 25 to 80, N m"
        ours_text = f"{np.mean(torques):.0f} ± {np.std(torques):.0f}"
        rows.append(Row(what, ours_text, f"young adults {published}"))
    for effort in EFFORTS:
        ours, theirs = endurance(effort), measured_endurance(effort)
        what = f"Endurance at {100 * effort:.0f} % effort, s"
        bar = f"{theirs:.0f} ± 30 %"
        rows.append(Row(what, f"{ours:.0f}", bar, abs(ours / theirs - 1) <= 0.3))
        axes[5].plot(100 * effort, ours, "C0o")
    efforts = np.linspace(0.17, 0.9, 50)
    curve = measured_endurance(efforts)
    axes[5].plot(100 * efforts, curve, "k--")
    axes[5].fill_between(100 * efforts, 0.7 * curve, 1.3 * curve, color="0.9")
    axes[5].set(title="Endurance (grey: ± 30 %)", xlabel="effort, %", ylabel="s", yscale="log")
    return rows


def main() -> None:
    """Measure, plot and publish."""
    figure = Figure(figsize=(16, 8), layout="constrained")
    figure.suptitle("Solid: the synthetic patient. Dashed: the reference.")
    axes = list(figure.subplots(2, 4).flat)
    data = data_folder("patient.muscles")
    rows = (_against_models(data, axes) if data else []) + _against_people(axes)
    for unused in (a for a in axes if not a.has_data()):
        unused.remove()
    # It draws other people's tables point by point, so it stays off the results page.
    figure.savefig(picture("patient_muscles"), dpi=90)
    publish(
        "patient.muscles",
        "Synthetic patient: muscles and movement",
        "The healthy man pushes against a simulated dynamometer, through motor control and with "
        "co-contraction. Curves stand beside OpenSim's arm26 and gait2392 and MyoSuite's myoArm; "
        "strength beside Holzbaur and others (2007) and da Fonseca and others (2025); endurance, "
        "to 95 % of the target, beside Frey-Law and Avin (2010); free movement beside Mia "
        "Huang's recordings of daily activities (median, and 10th to 90th percentile of trials). "
        "The model was fitted to these references, so they check the fit and do not validate it. "
        "The curves are drawn in `benchmarks/out/patient_muscles.png`.",
        rows,
    )


if __name__ == "__main__":
    main()
