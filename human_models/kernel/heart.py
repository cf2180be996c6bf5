"""The heart's answer to effort, and the pulse wave at a finger."""

import math

from human_models.kernel.noise import drift, normal
from human_models.kernel.state import CYCLE, HEART_NOISE, SENSOR_NOISE, State, kernel
from robots.blocks import clip, low_pass

_VAGAL_TIME = 5.0  # s
_SYMPATHETIC_TIME = 60.0  # s


@kernel
def _reserve_used(s: State) -> float:
    return (s.fast_rise + s.slow_rise) / (s.max_rate - s.resting_rate)


@kernel
def step_heart(s: State) -> None:
    """Advance the heart by one cycle of the nervous system."""
    # The heart follows how hard the person tries, so a weak or tired one's rises sooner.
    squares = 0.0
    for m in range(s.muscles):
        squares += s.voluntary[m] ** 2
    effort = math.sqrt(squares / s.muscles) / max(s.ceiling, 0.1)
    rise = 0.5 * (s.max_rate - s.resting_rate) * effort / (effort + 0.25)
    s.fast_rise = low_pass(s.fast_rise, 0.35 * rise, CYCLE, _VAGAL_TIME)
    s.slow_rise = low_pass(s.slow_rise, 0.65 * rise, CYCLE, _SYMPATHETIC_TIME)
    s.heart_rate = s.resting_rate + s.fast_rise + s.slow_rise

    used = _reserve_used(s)
    s.breath_phase += CYCLE * (0.24 + 0.4 * used) * (1.0 + normal(s, HEART_NOISE))
    s.mayer_phase += CYCLE * 0.1 * (1.0 + 4.0 * normal(s, HEART_NOISE))
    variability = 0.04 * math.sin(2.0 * math.pi * s.breath_phase) + 0.018 * s.beat_scatter
    variability += 0.06 * math.sin(2.0 * math.pi * s.mayer_phase)
    s.heart_phase += CYCLE * s.heart_rate * (1.0 + variability * math.exp(-3.5 * used))
    if s.heart_phase >= 1.0:
        s.heart_phase -= 1.0
        s.beat_scatter = normal(s, HEART_NOISE)


@kernel
def read_pulse(s: State, i: int) -> None:
    """Take one sample of an optical pulse sensor on a 3.3 V supply."""
    stream, used = SENSOR_NOISE + i, _reserve_used(s)
    wave = 0.0
    for earlier in range(2):
        age = (s.heart_phase + earlier) / math.sqrt(s.heart_rate)
        wave += math.exp(-(((age - 0.2) / 0.085) ** 2))
        wave += 0.42 * (1.0 - used) * math.exp(-(((age - 0.46) / 0.15) ** 2))
    breath = math.sin(2.0 * math.pi * s.breath_phase)
    s.memory_rate[i, 0] = drift(s, stream, s.memory_rate[i, 0], CYCLE / 0.4)
    s.memory[i, 0] = low_pass(s.memory[i, 0], s.memory_rate[i, 0], CYCLE, 0.1)
    # The finger's vessels narrow with effort.
    volts = 1.4 + s.scale[i, 0] * (1.0 - 0.5 * used) * (1.0 + 0.07 * breath) * (wave - 0.25)
    volts += 0.03 * breath + (0.015 + 0.06 * s.skin_speed) * s.memory[i, 0]
    volts += 0.004 * normal(s, stream)
    s.samples[i, s.count[i], 0] = clip(volts, 0.0, 3.3)
