"""What reaches the muscles besides the person's will: noise, reflex, synergy, tremor and spasm."""

import math

from human_models.kernel.noise import drift
from human_models.kernel.state import CYCLE, HISTORY, MOTOR_NOISE, State, kernel
from robots.blocks import clip, low_pass

_REFLEX_DELAY = 3  # cycles
_REFLEX_LEAD = 0.09  # s that a spindle's speed signal looks ahead (Levin and Feldman's mu)
_REFLEX_SPEED = 0.8  # ranges of motion a second at which the reflex has half its phasic gain
_REFLEX_STRETCH = 0.25  # ranges of motion beyond its onset at which it is half saturated
_ONSET_PER_SYNERGY = 0.5  # ranges of motion by which lifting brings the onset forward
_ONSET_PER_HEALTH = 0.4  # and by which it is later in a muscle that is not spastic
_SLACK_SYNERGY = 0.4  # the coupling of a muscle at its shortest
_STRETCH_SYNERGY = 5.0  # and what full stretch adds
_SYNERGY_TIME = 0.1  # s
_FREQUENCY_SD = 0.04  # of the tremor's frequency
_FREQUENCY_DRIFT_TIME = 1.0  # s
_AMPLITUDE_SD = 0.2  # of its amplitude
_AMPLITUDE_DRIFT_TIME = 2.0  # s
_SPASM_RISE = 0.08  # s
_SPASM_FALL = 0.4  # s
_LOSS_RISE = 0.03  # s
_LOSS_FALL = 0.5  # s
_NOTICE_TIME = 1.0  # s in which the person would notice a complete loss
_JITTER_SD = 0.09  # of the drive
_JITTER_TIME = 0.03  # s


@kernel
def _spindle(s: State, m: int) -> tuple[float, float]:
    """Return a muscle's stretch and its rate as the spinal cord hears them, in ranges of motion."""
    j = s.main_joint[m]
    felt = (s.cycles - _REFLEX_DELAY) % HISTORY
    span = s.upper[j] - s.lower[j]
    shortest = s.upper[j] if s.main_sign[m] > 0.0 else s.lower[j]
    stretch = s.main_sign[m] * (shortest - s.past_position[felt, j]) / span
    return stretch, -s.main_sign[m] * s.past_velocity[felt, j] / span


@kernel
def _synergy(s: State, m: int) -> float:
    """Return the drive that lifting forces on a coupled muscle. Stretch strengthens it."""
    stretch = clip(_spindle(s, m)[0], 0.0, 1.0)
    gain = _SLACK_SYNERGY + _STRETCH_SYNERGY * stretch**3
    return s.synergy_coupling[m] * s.synergy_effort * s.ceiling * gain


@kernel
def _stretch_reflex(s: State, m: int) -> float:
    """Return a spastic muscle's reflex drive. Speed both brings it on earlier and steepens it.

    x = max(0, stretch + mu speed - onset),    drive = gain(speed) x / (x + 0.25)
    """
    stretch, speed = _spindle(s, m)
    onset = s.reflex_onset - _ONSET_PER_SYNERGY * s.synergy_effort
    onset += _ONSET_PER_HEALTH * (1.0 - s.spastic[m])
    beyond = max(0.0, stretch + _REFLEX_LEAD * speed - onset)
    phasic = max(0.0, speed) / (max(0.0, speed) + _REFLEX_SPEED)
    gain = s.reflex_tonic + (1.0 - s.reflex_tonic) * phasic
    return s.spastic[m] * s.reflex_gain * gain * beyond / (beyond + _REFLEX_STRETCH)


@kernel
def _tremor(s: State) -> float:
    """Return the tremor's drive, whose sign picks the muscles. It grows with effort."""
    s.frequency_drift = drift(s, MOTOR_NOISE, s.frequency_drift, CYCLE / _FREQUENCY_DRIFT_TIME)
    s.amplitude_drift = drift(s, MOTOR_NOISE, s.amplitude_drift, CYCLE / _AMPLITUDE_DRIFT_TIME)
    s.tremor_phase += CYCLE * s.tremor_frequency * (1.0 + _FREQUENCY_SD * s.frequency_drift)
    s.tremor_phase %= 1.0
    action = 0.6 + min(0.4, 5.0 * s.effort)  # 60 % at rest, and all of it from 8 % effort
    s.tremor_amplitude = s.tremor * (1.0 + _AMPLITUDE_SD * s.amplitude_drift) * action
    return s.tremor_amplitude * math.sin(2.0 * math.pi * s.tremor_phase)


@kernel
def excite(s: State) -> None:
    """Sum the drive of every muscle. The fibres get it one cycle after the skin shows it."""
    s.spasm_left -= CYCLE
    spasm = s.spasm_level if s.spasm_left > 0.0 else 0.0
    s.spasm = low_pass(s.spasm, spasm, CYCLE, _SPASM_RISE if spasm > s.spasm else _SPASM_FALL)
    loss_time = _LOSS_RISE if s.loss_level > s.loss else _LOSS_FALL
    s.loss = low_pass(s.loss, s.loss_level, CYCLE, loss_time)
    # A loss takes the person by surprise; its end does not, or the limb would be flung.
    s.loss_known = min(s.loss, s.loss_known + CYCLE / _NOTICE_TIME, 0.95)
    tremor = _tremor(s)
    lifting = 0.0
    for m in range(s.muscles):
        lifting += s.synergy_source[m] * s.voluntary[m] * (1.0 - s.loss) / max(s.ceiling, 0.01)
    s.synergy_effort = low_pass(s.synergy_effort, s.synergy * lifting, CYCLE, _SYNERGY_TIME)

    for m in range(s.muscles):
        # The person has allowed for the tremor's mean, which the sharing took for a floor.
        allowed = abs(s.tremor_weight[m]) * s.tremor_amplitude / math.pi
        drive = max(0.0, s.voluntary[m] - allowed) * (1.0 - s.loss)
        if s.synergy > 0.0 and s.synergy_coupling[m] > 0.0:
            drive += _synergy(s, m)
        drive += max(0.0, s.tremor_weight[m] * tremor) + s.spasm * s.spastic[m] ** 2
        if s.reflex_gain > 0.0 and s.spastic[m] > 0.0:
            drive += _stretch_reflex(s, m)
        drive = min(drive, 1.0)
        s.jitter[m] = drift(s, MOTOR_NOISE, s.jitter[m], CYCLE / _JITTER_TIME)
        drive *= 1.0 + _JITTER_SD * s.noise * math.sqrt(1.0 - drive) * s.jitter[m]
        s.excitation[m] = s.drive[m]
        s.drive[m] = clip(drive, 0.0, 1.0)
