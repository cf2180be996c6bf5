"""Surface EMG: a source for each muscle, and what an electrode makes of them.

A source is a train of random pulses, sparse at low drive, through the band-pass of Shwedyk,
Balasubramanian and Scott (1977).
"""

import math

from human_models.kernel.noise import drift, normal, uniform
from human_models.kernel.state import EMG_NOISE, SENSOR_NOISE, TICK, State, kernel

_LOW_CORNER, _HIGH_CORNER = 31.0, 97.0
_UNIT_GAIN = 3.5
"""Makes the band-pass keep about the RMS of white noise."""
_TISSUE = 0.3
"""Smoothing, per tick, of a source that is heard from afar."""


@kernel
def tune(s: State) -> None:
    """Set each source's size and spectrum from its muscle's drive, length and fatigue."""
    for m in range(s.muscles):
        drive = s.drive[m]
        # Fatigue slows conduction. Short fibres and large motor units raise the spectrum.
        pitch = s.emg_pitch[m] * max(0.5, 1.0 - 0.75 * s.tired[m]) * (0.97 + 0.1 * drive)
        pitch *= min(max(1.0 + 0.35 * (1.0 - s.fibre[m]), 0.8), 1.2)
        low, high = math.pi * TICK * pitch * _LOW_CORNER, math.pi * TICK * pitch * _HIGH_CORNER
        s.emg_low[m], s.emg_high[m] = low / (1.0 + low), high / (1.0 + high)
        s.emg_density[m] = 0.15 + 0.4 * drive / (drive + 0.15)
        # Few motor units cancel each other less, so a low drive gives relatively more.
        size = s.emg_size[m] * drive * 0.9 * (drive + 0.25) / (drive + 0.12)
        s.emg_level[m] = _UNIT_GAIN * size / math.sqrt(pitch * s.emg_density[m])


@kernel
def _low_pass(s: State, m: int, stage: int, gain: float, value: float) -> float:
    change = gain * (value - s.emg_filter[m, stage])
    out = s.emg_filter[m, stage] + change
    # The offset keeps a silent muscle's filter out of the slow subnormal numbers.
    s.emg_filter[m, stage] = out + change + 1e-30
    return out


@kernel
def fire(s: State) -> None:
    """Advance every source by one tick."""
    for m in range(s.muscles):
        pulse = s.emg_level[m] * normal(s, EMG_NOISE)
        value = pulse * (uniform(s, EMG_NOISE) < s.emg_density[m])
        value -= _low_pass(s, m, 0, s.emg_low[m], value)
        value = _low_pass(s, m, 2, s.emg_high[m], _low_pass(s, m, 1, s.emg_high[m], value))
        s.emg[m] = value
        s.emg_far[m] += _TISSUE * (value - s.emg_far[m])


@kernel
def read_emg(s: State, i: int) -> None:
    """Take one sample of sensor i: muscles, hum, artefact and noise, through the converter."""
    stream, period = SENSOR_NOISE + i, s.every[i] * TICK
    mains = 2.0 * math.pi * (s.mains * s.ticks * TICK % 1.0)
    for c in range(s.width[i]):
        volts = s.floor[i, c] * normal(s, stream)
        for m in range(s.muscles):
            volts += s.near[i, c, m] * s.emg[m] + s.far[i, c, m] * s.emg_far[m]
        wave = math.sin(mains + s.hum_phase[i, c])
        volts += s.hum[i, c] * (wave + 0.2 * wave * (3.0 - 4.0 * wave * wave))
        s.memory_rate[i, c] = drift(s, stream, s.memory_rate[i, c], period / 0.05)
        s.memory[i, c] += (s.memory_rate[i, c] - s.memory[i, c]) * period / 0.03
        volts += s.artefact[i, c] * 1.25 * (0.05 + s.skin_speed) * s.memory[i, c]
        steps = math.floor(volts / s.resolution[i] + 0.5)
        s.samples[i, s.count[i], c] = s.unit[i] * min(max(steps, -s.limit[i]), s.limit[i] - 1.0)
