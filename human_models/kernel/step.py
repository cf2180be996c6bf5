"""One physics step of a limb: the compiled functions that Python calls."""

import math
import sys

import numba
import numpy as np
from numba.core import event

from human_models.kernel.control import control
from human_models.kernel.emg import read_emg, step_sources, update_spectra
from human_models.kernel.heart import read_pulse, step_heart
from human_models.kernel.involuntary import excite
from human_models.kernel.motion import read_angles, read_imu
from human_models.kernel.muscles import (
    contract,
    equilibrate,
    step_fatigue,
    tissue_torque,
    update_geometry,
)
from human_models.kernel.state import (
    EMG,
    HISTORY,
    IMU,
    PULSE,
    ROWS,
    STATE,
    TICK,
    TICKS_PER_CYCLE,
    State,
    kernel,
)
from robots.blocks import low_pass
from robots.interface import Array

FINE, BUFFER_FULL, BAD_STATE = range(3)


@kernel
def _neural_cycle(s: State, plan: Array) -> None:
    """Run the nervous system once."""
    if s.cycles == 0:
        equilibrate(s)
    first = s.cycles % HISTORY
    speed = 0.0
    for j in range(s.joints):
        speed += s.velocity[j] ** 2
        for slot in range(first, HISTORY if s.cycles == 0 else first + 1):
            s.past_position[slot, j], s.past_velocity[slot, j] = s.position[j], s.velocity[j]
            s.past_target[slot, j] = s.position[j]
    s.skin_speed = low_pass(s.skin_speed, math.sqrt(speed), 0.2)
    control(s, plan)
    excite(s)
    step_fatigue(s)
    step_heart(s)
    if s.emg_worn:
        update_spectra(s)
    s.cycles += 1

    n = s.joints
    fatigue = 0.0
    for j in range(n):
        s.truth[2 * n + j], s.truth[3 * n + j] = s.target[j], s.demand[j]
    for m in range(s.muscles):
        fatigue = max(fatigue, s.fatigue[m])
    s.truth[4 * n + s.muscles] = fatigue
    s.truth[4 * n + s.muscles + 1] = s.heart_rate


@kernel
def _sample(s: State) -> int:
    """Run the sensors for one tick."""
    outcome = FINE
    if s.emg_worn:
        step_sources(s)
    for i in range(s.sensors):
        if s.ticks % s.interval[i] == 0:
            if s.kind[i] == EMG:
                read_emg(s, i)
            elif s.kind[i] == IMU:
                read_imu(s, i)
            elif s.kind[i] == PULSE:
                read_pulse(s, i)
            else:
                read_angles(s, i)
                continue
            s.count[i] += 1
            if s.count[i] == ROWS:
                outcome = BUFFER_FULL
    return outcome


# One signature for every caller, since each other one would take as long again to compile.
_JOINT_VALUES = numba.types.Array(numba.float64, 1, "A", readonly=True)
_SIGNATURE = numba.int64(
    numba.from_dtype(STATE)[::1], numba.float64[:, ::1], _JOINT_VALUES, _JOINT_VALUES, numba.float64
)


def _advance(state: np.ndarray, plan: Array, position: Array, velocity: Array, clock: float) -> int:
    """Advance the limb in `state[0]` by one step, and leave the joint torques there."""
    s: State = state[0]
    n = s.joints
    if len(position) != n or len(velocity) != n or not math.isfinite(clock):
        return BAD_STATE
    for j in range(n):
        if not math.isfinite(position[j] + velocity[j]):
            return BAD_STATE
    for j in range(n):
        s.position[j], s.velocity[j] = position[j], velocity[j]
    update_geometry(s)

    outcome = FINE
    if s.substep == 0:
        s.clock_age = s.clock_age + TICK if clock == s.clock else 0.0
        s.clock = clock
        if s.ticks % TICKS_PER_CYCLE == 0:
            _neural_cycle(s, plan)
        outcome = _sample(s)
        s.ticks += 1
    s.substep = (s.substep + 1) % s.substeps

    contract(s)
    for j in range(n):
        s.truth[j], s.truth[n + j] = s.position[j], s.torque[j]
    for m in range(s.muscles):
        s.truth[4 * n + m] = s.activation[m]
    return outcome


@numba.njit(cache=True, error_model="numpy")
def end_range_torques(state: np.ndarray, poses: Array) -> Array:
    """Return the passive torque (k, n) in poses (k, n), less the joints' mid-range stiffness."""
    s: State = state[0]
    torques = np.empty((len(poses), s.joints))
    for k in range(len(poses)):
        for j in range(s.joints):
            mid_range = -s.stiffness[j] * (poses[k, j] - s.rest[j])
            torques[k, j] = tissue_torque(s, j, poses[k, j], 0.0) - mid_range
    return torques


class _Notice(event.Listener):
    """Tells someone at a terminal why the first run takes a while."""

    told = False

    def on_start(self, _: object) -> None:
        if not self.told and sys.stderr is not None and sys.stderr.isatty():
            print("Compiling the synthetic patient, once: up to a minute.", file=sys.stderr)
        self.told = True

    def on_end(self, _: object) -> None:
        pass


with event.install_listener("numba:compile", _Notice()):
    advance = numba.njit(_SIGNATURE, cache=True, error_model="numpy")(_advance)
