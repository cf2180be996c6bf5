"""What an examiner would find in each graded impairment."""

import numpy as np
from matplotlib.figure import Figure
from scipy import signal

from benchmarks.common import Row, picture, publish
from benchmarks.patient.muscles import BENT
from human_models import Arm, Hold, Patient, Reach, Relax, simulate
from robots.interface import Array

# The elbow's reflex torque that fits each grade's description, N m. No validated table exists.
GRADES = {0: (0, 0.5), 1: (1, 2), 1.5: (2, 3), 2: (3, 7), 3: (7, 12), 4: (12, np.inf)}
SPEEDS = (15, 60, 120, 240)
SUPPORTS = (0.0, 0.25, 0.5, 0.75, 1.0)


def stretch(patient: Patient, speed: float) -> tuple[Array, Array]:
    """Extend a relaxed elbow from 130 to 10 degrees at a speed in deg/s.

    Returns:
        Angles in degrees, and the resistance beyond a healthy elbow's in a very slow stretch.
    """
    times, path = [0.5, 0.5 + 120 / speed], np.radians([130, 10])
    trial = simulate(
        Arm(patient), Relax(), times[1], clamp=lambda t: [0, 0, 0, np.interp(t, times, path), 0]
    )
    angle, torque = np.degrees(trial["true_angle.elbow"][50:]), trial["true_torque.elbow"][50:]
    return angle, torque - patient.elbow_stiffness * np.radians(70 - angle)


def resistance(grade: float, speed: float) -> float:
    """Return the peak resistance to a stretch, beyond the tissue's own spring, N m."""
    return float(stretch(Patient(ashworth=grade), speed)[1].max())


def reach(patient: Patient, support: float) -> float:
    """Return how far the palm gets from the shoulder in a level reach, in arm lengths."""
    arm = Arm(patient)
    start = {"shoulder_flexion": 0.9, "shoulder_abduction": 0.6, "elbow": 1.9}
    plan = {0: Hold(), 1.5: Reach({"shoulder_flexion": 1.5, "elbow": 0.1}, 1.5)}
    trial = simulate(arm, plan, 5, start=start, support=support)
    pose = [trial[f"true_angle.{joint}"][-100:].mean() for joint in arm.joints]
    return float(np.linalg.norm(arm.locate("palm", pose)) / np.linalg.norm(arm.locate("palm", {})))


def tremor(patient: Patient) -> tuple[float, float]:
    """Return the frequency (Hz) and the peak-to-peak size (deg) of a held elbow's shaking."""
    angle = np.degrees(simulate(Arm(patient), Hold(), 12, start=BENT)["true_angle.elbow"][200:])
    frequencies, power = signal.welch(angle, 100, nperseg=400)
    band = frequencies >= 2
    size = 2 * np.sqrt(2 * power[band].sum() * frequencies[1])
    return float(frequencies[band][power[band].argmax()]), float(size)


def main() -> None:
    """Measure, plot and publish."""
    figure = Figure(figsize=(15, 4.5), layout="constrained")
    curves, speeds, reaches = figure.subplots(1, 3)
    rows, milder = [], np.zeros(len(SPEEDS))
    for grade, (low, high) in GRADES.items():
        label = "1+" if grade == 1.5 else str(grade)
        peaks = np.array([resistance(grade, speed) for speed in SPEEDS])
        growing = (np.diff(peaks) > 0).all() and (peaks >= milder - 0.05).all()
        met = peaks.max() < 1.5 if grade == 0 else growing
        bar = "almost none" if grade == 0 else "grows with speed and grade"
        what = f"Ashworth {label}: resistance at {', '.join(map(str, SPEEDS))} deg/s, N m"
        rows.append(Row(what, ", ".join(f"{peak:.1f}" for peak in peaks), bar, met))
        milder = peaks
        curves.plot(*stretch(Patient(ashworth=grade), 120), label=label)
        (line,) = speeds.plot(SPEEDS, peaks, "o-")
        if grade:
            speeds.vlines(120, low, min(high, 20), color=line.get_color(), lw=6, alpha=0.35)
    curves.set(title="Stretch at 120 deg/s", xlabel="elbow, deg", ylabel="resistance, N m")
    curves.invert_xaxis()
    curves.set_ylim(top=1.25 * curves.get_ylim()[1])  # room for the legend
    curves.legend(title="Ashworth", ncols=6, loc="upper center", columnspacing=0.8)
    speeds.set(title="Peak resistance (bars: assumed for each grade)", xlabel="deg/s", ylabel="N m")

    for synergy in (0.0, 0.3, 0.6, 0.8):
        lengths = [100 * reach(Patient(synergy=synergy, weakness=0.4), s) for s in SUPPORTS]
        reaches.plot(100 * np.array(SUPPORTS), lengths, "o-", label=f"{synergy:g}")
        what = f"Synergy {synergy:g}: reach unsupported and supported, % of the arm"
        bar, met = "support enlarges it", lengths[-1] > lengths[0] + 3
        ours = f"{lengths[0]:.0f}, {lengths[-1]:.0f}"
        rows.append(Row(what, ours, bar, met) if synergy >= 0.6 else Row(what, ours))
    reaches.set(title="Level reach, weakness 0.4", xlabel="weight supported, %", ylabel="% of arm")
    reaches.legend(title="synergy")
    for grade in (0.2, 0.6, 1.0):
        frequency, size = tremor(Patient(tremor=grade))
        rows.append(
            Row(f"Tremor {grade:g}: elbow, peak to peak", f"{size:.1f} deg, {frequency:g} Hz")
        )
    figure.savefig(path := picture("patient_impairments"), dpi=90)
    publish(
        "patient.impairments",
        "Synthetic patient: impairments",
        "A simulated dynamometer extends the relaxed elbow from 130 to 10 degrees; resistance is "
        "the peak torque beyond the tissue's own spring. Reach is the palm's distance from the "
        "shoulder at the end of a level reach, with a sling that carries none or all of the arm. "
        "The literature gives the direction of these effects; their sizes are assumed.",
        rows,
        [path],
    )


if __name__ == "__main__":
    main()
