"""Surface EMG: a source for each muscle, and what an electrode makes of them.

A source is a train of random pulses, sparse at low drive, through the band-pass of Shwedyk,
Balasubramanian and Scott (1977), whose corners f_l and f_h give the spectrum

    P(f) ~ f^2 / ((f^2 + f_l^2) (f^2 + f_h^2)^2)
"""

import math

from human_models.kernel.noise import drift, normal, uniform
from human_models.kernel.state import EMG_NOISE, SENSOR_NOISE, TICK, State, kernel
from robots.blocks import clip, low_pass

_LOW_CORNER = 31.0  # Hz
_HIGH_CORNER = 97.0  # Hz
_UNIT_GAIN = 3.5  # makes the band-pass keep about the RMS of white noise
_TISSUE_GAIN = 0.3  # of the low-pass filter on a distant source
_FATIGUE_SHIFT = 0.75  # fall of the frequencies with the fatigued fraction
_DRIVE_SHIFT = 0.1  # their rise with the drive
_LENGTH_SHIFT = 0.35  # and with shortening
_MIN_DENSITY = 0.15  # probability of a pulse in a tick
_ADDED_DENSITY = 0.4
_HALF_DENSITY_DRIVE = 0.15
_THIRD_HARMONIC = 0.2  # of the hum
_ARTEFACT_DRIFT_TIME = 0.05  # s
_ARTEFACT_TIME = 0.03  # s


@kernel
def update_spectra(s: State) -> None:
    """Set each source's size and spectrum from its muscle's drive, length and fatigue."""
    for m in range(s.muscles):
        drive = s.drive[m]
        # Fatigue slows conduction. Short fibres and large motor units raise the spectrum.
        scale = s.emg_frequency[m] * max(0.5, 1.0 - _FATIGUE_SHIFT * s.fatigue[m])
        scale *= 0.97 + _DRIVE_SHIFT * drive
        scale *= clip(1.0 + _LENGTH_SHIFT * (1.0 - s.fibre[m]), 0.8, 1.2)
        low = math.pi * TICK * scale * _LOW_CORNER
        high = math.pi * TICK * scale * _HIGH_CORNER
        s.emg_low[m] = low / (1.0 + low)
        s.emg_high[m] = high / (1.0 + high)
        s.emg_density[m] = _MIN_DENSITY + _ADDED_DENSITY * drive / (drive + _HALF_DENSITY_DRIVE)
        # Few motor units cancel each other less, so a low drive gives relatively more.
        rms = s.emg_rms[m] * drive * 0.9 * (drive + 0.25) / (drive + 0.12)
        s.emg_level[m] = _UNIT_GAIN * rms / math.sqrt(scale * s.emg_density[m])


@kernel
def _bilinear(s: State, m: int, stage: int, gain: float, value: float) -> float:
    """Step a first-order low-pass by the bilinear transform, which has a zero at Nyquist."""
    change = gain * (value - s.emg_filter[m, stage])
    out = s.emg_filter[m, stage] + change
    # The offset keeps a silent muscle's filter out of the slow subnormal numbers.
    s.emg_filter[m, stage] = out + change + 1e-30
    return out


@kernel
def step_sources(s: State) -> None:
    """Advance every source by one tick."""
    for m in range(s.muscles):
        pulse = s.emg_level[m] * normal(s, EMG_NOISE)
        value = pulse * (uniform(s, EMG_NOISE) < s.emg_density[m])
        value -= _bilinear(s, m, 0, s.emg_low[m], value)
        value = _bilinear(s, m, 2, s.emg_high[m], _bilinear(s, m, 1, s.emg_high[m], value))
        s.emg[m] = value
        s.emg_far[m] = low_pass(s.emg_far[m], value, _TISSUE_GAIN)


@kernel
def read_emg(s: State, i: int) -> None:
    """Take one sample of sensor i: muscles, hum, artefact and noise, through the converter."""
    stream = SENSOR_NOISE + i
    period = s.interval[i] * TICK
    mains = 2.0 * math.pi * (s.mains * s.ticks * TICK % 1.0)
    for c in range(s.channels[i]):
        volts = s.noise_sd[i, c] * normal(s, stream)
        for m in range(s.muscles):
            volts += s.near[i, c, m] * s.emg[m] + s.far[i, c, m] * s.emg_far[m]
        wave = math.sin(mains + s.hum_phase[i, c])
        volts += s.hum[i, c] * (wave + _THIRD_HARMONIC * wave * (3.0 - 4.0 * wave * wave))
        s.memory_rate[i, c] = drift(s, stream, s.memory_rate[i, c], period / _ARTEFACT_DRIFT_TIME)
        s.memory[i, c] = low_pass(s.memory[i, c], s.memory_rate[i, c], period, _ARTEFACT_TIME)
        volts += s.artefact[i, c] * 1.25 * (0.05 + s.skin_speed) * s.memory[i, c]
        steps = math.floor(volts / s.resolution[i] + 0.5)
        s.samples[i, s.count[i], c] = s.unit[i] * clip(steps, -s.limit[i], s.limit[i] - 1.0)
