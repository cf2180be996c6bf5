"""What reaches the muscles besides the person's will: noise, reflex, synergy, tremor and spasm."""

import math

from human_models.kernel.noise import drift
from human_models.kernel.state import BEAT, HISTORY, MOTOR_NOISE, State, kernel

_REFLEX_DELAY = 3
"""Beats."""
_REFLEX_LEAD = 0.09
"""How far ahead a spindle's speed signal looks, s (Levin and Feldman's mu)."""
_REFLEX_SPEED = 0.8
"""The stretch, in ranges of motion a second, at which the reflex has half its phasic gain."""
_JITTER, _JITTER_MEMORY = 0.09, 0.03


@kernel
def _spindle(s: State, m: int) -> tuple[float, float]:
    """Return a muscle's stretch and its rate as the spinal cord hears them, in ranges of motion."""
    j, felt = s.main_joint[m], (s.beats - _REFLEX_DELAY) % HISTORY
    span = s.highest[j] - s.lowest[j]
    shortest = s.highest[j] if s.main_sign[m] > 0.0 else s.lowest[j]
    stretch = s.main_sign[m] * (shortest - s.past_position[felt, j]) / span
    return stretch, -s.main_sign[m] * s.past_velocity[felt, j] / span


@kernel
def _synergy(s: State, m: int) -> float:
    """Return the drive that lifting forces on a coupled muscle. Stretch strengthens it."""
    stretch = min(max(_spindle(s, m)[0], 0.0), 1.0)
    return s.coupled[m] * s.synergy_effort * s.ceiling * (0.4 + 5.0 * stretch**3)


@kernel
def _stretch_reflex(s: State, m: int) -> float:
    """Return a spastic muscle's reflex drive. Speed both brings it on earlier and steepens it."""
    stretch, speed = _spindle(s, m)
    onset = s.reflex_onset - 0.5 * s.synergy_effort + 0.4 * (1.0 - s.spastic[m])
    beyond = max(0.0, stretch + _REFLEX_LEAD * speed - onset)
    phasic = max(0.0, speed) / (max(0.0, speed) + _REFLEX_SPEED)
    gain = s.reflex_tonic + (1.0 - s.reflex_tonic) * phasic
    return s.spastic[m] * s.reflex_gain * gain * beyond / (beyond + 0.25)


@kernel
def _tremor(s: State) -> float:
    """Return the tremor's drive, whose sign picks the muscles. It grows with effort."""
    s.tremor_drift = drift(s, MOTOR_NOISE, s.tremor_drift, BEAT / 1.0)
    s.tremor_swell = drift(s, MOTOR_NOISE, s.tremor_swell, BEAT / 2.0)
    s.tremor_phase += BEAT * s.tremor_frequency * (1.0 + 0.04 * s.tremor_drift)
    s.tremor_phase %= 1.0
    s.tremor_size = s.tremor * (1.0 + 0.2 * s.tremor_swell) * (0.6 + min(0.4, 5.0 * s.effort))
    return s.tremor_size * math.sin(2.0 * math.pi * s.tremor_phase)


@kernel
def excite(s: State) -> None:
    """Sum the drive of every muscle. The fibres get it one beat after the skin shows it."""
    s.spasm_left -= BEAT
    spasm = s.spasm_level if s.spasm_left > 0.0 else 0.0
    s.spasm += (spasm - s.spasm) * BEAT / (0.08 if spasm > s.spasm else 0.4)
    s.loss += (s.loss_level - s.loss) * BEAT / (0.03 if s.loss_level > s.loss else 0.5)
    # A loss takes the person by surprise; its end does not, or the limb would be flung.
    s.loss_known = min(s.loss, s.loss_known + BEAT / 1.0, 0.95)
    tremor = _tremor(s)
    lifting = 0.0
    for m in range(s.muscles):
        lifting += s.source[m] * s.voluntary[m] * (1.0 - s.loss) / max(s.ceiling, 0.01)
    s.synergy_effort += (s.synergy * lifting - s.synergy_effort) * BEAT / 0.1

    for m in range(s.muscles):
        # The person has allowed for the tremor's mean, which the sharing took for a floor.
        allowed = abs(s.shaking[m]) * s.tremor_size / math.pi
        drive = max(0.0, s.voluntary[m] - allowed) * (1.0 - s.loss)
        if s.synergy > 0.0 and s.coupled[m] > 0.0:
            drive += _synergy(s, m)
        drive += max(0.0, s.shaking[m] * tremor) + s.spasm * s.spastic[m] ** 2
        if s.reflex_gain > 0.0 and s.spastic[m] > 0.0:
            drive += _stretch_reflex(s, m)
        drive = min(drive, 1.0)
        s.jitter[m] = drift(s, MOTOR_NOISE, s.jitter[m], BEAT / _JITTER_MEMORY)
        drive *= 1.0 + _JITTER * s.noise * math.sqrt(1.0 - drive) * s.jitter[m]
        s.excitation[m] = s.drive[m]
        s.drive[m] = min(max(drive, 0.0), 1.0)
