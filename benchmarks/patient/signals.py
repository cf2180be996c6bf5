"""What the sensors on a synthetic patient read, beside recordings of people."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy import signal, stats

from benchmarks.common import Row, data_folder, picture, publish
from benchmarks.patient.muscles import BENT
from human_models import (
    Ankle,
    Arm,
    Armband,
    Electrodes,
    Patient,
    Pulse,
    Push,
    Relax,
    population,
    simulate,
)
from robots.interface import Array

ANKLE_SITES = ("soleus", "tibialis_anterior", "flexor_digitorum_longus", "gastrocnemius_medialis")
_NORAXON = {"biceps": "BICEPS BR.", "brachioradialis": "BRACHIORAD.", "triceps": "LAT. TRICEPS"}


@dataclass(frozen=True)
class Summary:
    """An EMG signal's figures from 20 to 450 Hz, over its active windows of 250 ms."""

    frequencies: Array
    spectrum: Array
    median_frequency: float
    kurtosis: float
    rms: Array


def summarise(emg: Array, rate: float = 1000.0) -> Summary:
    """Describe synthetic and real EMG in the same way."""
    band = signal.butter(4, (20, min(450, 0.48 * rate)), "bandpass", fs=rate, output="sos")
    size = round(rate / 4)
    windows = signal.sosfiltfilt(band, emg)[: len(emg) // size * size].reshape(-1, size)
    rms = windows.std(axis=1)
    active = rms > 0.25 * np.percentile(rms, 95)
    frequencies, power = signal.periodogram(windows[active], rate, "hann")
    step = frequencies[1]
    spectrum = (power / power.sum(axis=1, keepdims=True)).mean(axis=0) / step
    median = np.interp(0.5, spectrum.cumsum() * step, frequencies + step / 2)
    kurtosis = np.median(stats.kurtosis(windows[active], axis=1, fisher=False))
    return Summary(frequencies, spectrum, float(median), float(kurtosis), rms[active])


def steady_emg(effort: float, duration: float = 6, patient: Patient | str = "healthy") -> Array:
    """Return the biceps' EMG in a held flexion, after its first second, V."""
    push = Push("elbow_flexion", effort)
    trial = simulate(Arm(patient), push, duration + 1, clamp=BENT, sensors=[Electrodes()])
    return trial["emg.biceps"][1000:]


def lead_over_force() -> tuple[Array, Array]:
    """Return lags in ms, and how rectified EMG correlates with later torque as effort varies."""
    efforts = np.random.default_rng(0).uniform(0.05, 0.5, 60)
    pushes = {0.4 * k: Push("elbow_flexion", effort) for k, effort in enumerate(efforts)}
    trial = simulate(Arm(), pushes, 24, clamp=BENT, sensors=[Electrodes()], rate=1000)
    smooth = signal.butter(2, 10, fs=1000, output="sos")
    envelope = signal.sosfiltfilt(smooth, np.abs(trial["emg.biceps"]))[1000:]
    torque, lags = trial["true_torque.elbow"][1000:], np.arange(0, 200, 2)
    count = len(torque) - lags[-1]
    return lags, np.array(
        [np.corrcoef(envelope[:count], torque[k : k + count])[0, 1] for k in lags]
    )


def tiring_spectrum() -> Array:
    """Return the median frequency, Hz, in each 10 s of 90 s at half effort."""
    parts = steady_emg(0.5, 90).reshape(9, -1)
    return np.array([summarise(part).median_frequency for part in parts])


def real_emg(data: Path) -> dict[str, Summary]:
    """Describe the recordings of people's arms."""
    found = {}
    for muscle, label in _NORAXON.items():
        path = data / "elbow-noraxon" / f"Noraxon Ultium-RT {label}.csv"
        microvolts = np.loadtxt(path, delimiter=",", skiprows=1, encoding="utf-8-sig")[:, 1]
        found[f"Noraxon {muscle}"] = summarise(1e-6 * microvolts, 2000)
    rate = 655.36
    counts = np.load(data / "elbow-force-shimmer" / "run1.npz")["emg_counts"][-round(120 * rate) :]
    for muscle, volts in zip(("biceps", "triceps"), 3.08e-6 * counts.T, strict=True):
        for hum in range(50, 301, 50):
            volts = signal.filtfilt(*signal.iirnotch(hum, hum / 1.5, rate), volts)
        found[f"Shimmer {muscle}"] = summarise(volts, rate)
    return found


def armband_counts(patient: Patient) -> tuple[float, float]:
    """Return a forearm band's RMS counts: its median channel at rest, its largest in effort."""
    plan = {0: Relax(), 2: Push("pronation", 0.3)}
    trial = simulate(Arm(patient), plan, 5, clamp=BENT, sensors=[Armband()])
    counts = np.array([trial[f"emg.forearm_{c}"] for c in range(1, 9)])
    return np.median(counts[:, :400].std(axis=1)), counts[:, 500:].std(axis=1).max()


def ankle_shares(patient: Patient) -> Array:
    """Return each recorded muscle's share of the EMG in each of six directions, (6, 4)."""
    directions = tuple(Ankle(patient).directions)
    plan = {2 * k: Push(direction, 0.3) for k, direction in enumerate(directions)}
    trial = simulate(Ankle(patient), plan, 12, clamp={}, sensors=[Electrodes(ANKLE_SITES)])
    rms = np.array([trial[f"emg.{x}"].reshape(6, -1)[:, 700:].std(axis=1) for x in ANKLE_SITES]).T
    return rms / rms.sum(axis=1, keepdims=True)


def ankle_spread(count: int) -> float:
    """Return the mean standard deviation of those shares between healthy people."""
    shares = [ankle_shares(person) for person in population(count, healthy=True)]
    return float(np.std(shares, axis=0, ddof=1).mean())


def beat_times(wave: Array) -> Array:
    """Return the times of the peaks of a pulse wave at 100 Hz, s."""
    smooth = signal.sosfiltfilt(signal.butter(2, (0.6, 8), "bandpass", fs=100, output="sos"), wave)
    peaks, _ = signal.find_peaks(smooth, distance=30, prominence=1.5 * smooth.std())
    return peaks / 100


def heart(effort: float, duration: float = 180) -> tuple[Array, float, float, float]:
    """Return a pulse wave, and its last two thirds' rate (1/min), SDNN and RMSSD (ms)."""
    trial = simulate(Arm(), Push("elbow_flexion", effort), duration, clamp=BENT, sensors=[Pulse()])
    wave = trial["pulse.finger"]
    gaps = 1e3 * np.diff(beat_times(wave[len(wave) // 3 :]))
    return wave, 6e4 / gaps.mean(), gaps.std(), np.sqrt(np.mean(np.diff(gaps) ** 2))


def _emg(data: Path | None, axes: list) -> list[Row]:
    rows = []
    real = real_emg(data) if data else {}
    for name, theirs in real.items():
        axes[0].plot(theirs.frequencies, theirs.spectrum, "--", lw=0.9, label=name)
    for effort in (0.05, 0.15, 0.3):
        emg = steady_emg(effort, 10)
        ours, at = summarise(emg), f"EMG at {100 * effort:.0f} % effort"
        median, kurtosis, rms = ours.median_frequency, ours.kurtosis, 1e6 * np.median(ours.rms)
        rows += [
            Row(f"{at}: median frequency, Hz", f"{median:.0f}", "55 to 110", 55 <= median <= 110),
            Row(f"{at}: kurtosis", f"{kurtosis:.1f}", "3 to 7", 3 <= kurtosis <= 7),
        ]
        if real:
            ranges = 1e6 * np.array([np.percentile(x.rms, [5, 95]) for x in real.values()])
            low, high = ranges.min(), ranges.max()
            bar = f"recordings {low:.0f} to {high:.0f}"
            rows.append(Row(f"{at}: RMS, µV", f"{rms:.0f}", bar, low <= rms <= high, "real"))
    ours = summarise(steady_emg(0.1, 60))
    axes[0].plot(ours.frequencies, ours.spectrum, "k", lw=2, label="synthetic biceps")
    axes[0].set(title="EMG spectrum", xlabel="Hz", ylabel="share of power per Hz", xlim=(0, 350))
    axes[0].legend(fontsize=8)
    axes[1].plot(np.arange(500), 1e6 * emg[:500], lw=0.8)
    axes[1].set(title="Biceps at 30 % effort", xlabel="ms", ylabel="µV")

    lags, correlation = lead_over_force()
    lead = lags[correlation.argmax()]
    rows.append(Row("EMG leads force by, ms", f"{lead}", "30 to 100", 30 <= lead <= 100))
    axes[2].axvspan(30, 100, color="0.9")
    axes[2].plot(lags, correlation)
    axes[2].set(
        title="EMG against later force (grey: people)", xlabel="lag, ms", ylabel="correlation"
    )

    medians = tiring_spectrum()
    fall = 100 * (1 - medians[-1] / medians[0])
    what = "Fall of median frequency in 90 s at half effort, %"
    rows.append(Row(what, f"{fall:.0f}", "it falls; about 25 to 50 by exhaustion", fall > 10))
    axes[3].plot(np.arange(5, 90, 10), medians, "o-")
    axes[3].set(title="Half effort, held", xlabel="s", ylabel="median frequency, Hz")
    return rows


def _other_sensors(data: Path | None, axes: list) -> list[Row]:
    rows, people = [], population(18, healthy=True)
    if data:
        files = [np.load(path) for path in sorted((data / "myo-gestures").glob("*.npz"))]
        theirs = [
            [np.median(file["training0_rep0_class0"].std(axis=0)) for file in files],
            [file["training0_rep0_class2"].std(axis=0).max() for file in files],
        ]
        ours = np.median([armband_counts(person) for person in people], axis=0)
        for state, mine, real in zip(("at rest", "in moderate effort"), ours, theirs, strict=True):
            bar, met = f"Myo {min(real):.1f} to {max(real):.1f}", min(real) <= mine <= max(real)
            rows.append(Row(f"Armband {state}, RMS counts", f"{mine:.1f}", bar, met, "real"))
    spread = ankle_spread(60)
    what = "Ankle: SD between people of a muscle's share in a direction"
    rows.append(Row(what, f"{spread:.2f}", "0.09 in three people (ankle paper, table III)"))

    for effort, label, panel in ((0.0, "rest", axes[4]), (0.3, "30 % effort", axes[5])):
        wave, rate, sdnn, rmssd = heart(effort)
        panel.plot(np.arange(500) / 100, wave[-500:])
        panel.set(title=f"Finger pulse at {label}", xlabel="time, s", ylabel="V")
        if effort == 0:
            resting = rate
            rows += [
                Row("Pulse at rest: SDNN, ms", f"{sdnn:.0f}", "50 ± 16", abs(sdnn - 50) <= 16),
                Row("Pulse at rest: RMSSD, ms", f"{rmssd:.0f}", "42 ± 15", abs(rmssd - 42) <= 15),
            ]
    rows += [
        Row("Pulse in a 30 % hold: rise, 1/min", f"{rate - resting:.0f}", "about 10 to 25"),
        Row("Pulse in a 30 % hold: RMSSD, ms", f"{rmssd:.0f}", "lower than at rest"),
    ]
    return rows


def main() -> None:
    """Measure, plot and publish."""
    figure = Figure(figsize=(15, 8), layout="constrained")
    axes = list(figure.subplots(2, 3).flat)
    data = data_folder("patient.signals")
    rows = _emg(data, axes) + _other_sensors(data, axes)
    figure.savefig(path := picture("patient_signals"), dpi=90)
    publish(
        "patient.signals",
        "Synthetic patient: EMG and pulse",
        "The healthy man holds an elbow flexion on a simulated dynamometer. Synthetic and real "
        "EMG go through the same analysis: 20 to 450 Hz, in active windows of 250 ms. Recordings "
        "are from the UpperLimbEstimator and ElbowExo projects and from Côté-Allard and others "
        "(2019), whose efforts are not known. The lead is the peak of a cross-correlation. "
        "Heart-rate variability stands beside Nunan and others (2010).",
        rows,
        [path],
    )


if __name__ == "__main__":
    main()
