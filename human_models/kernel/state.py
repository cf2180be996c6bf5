"""The record that holds a limb's parameters and state, in SI units.

One record, rather than an argument for each array, keeps the call from Python cheap.
"""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np

State = Any
Function = TypeVar("Function", bound=Callable[..., Any])

JOINTS, MUSCLES, PATHS = 5, 16, 40
SENSORS, CHANNELS, ROWS = 10, 16, 128
HISTORY = 32
TICK = 0.001
"""The sensors' clock, s."""
TICKS_PER_BEAT = 10
BEAT = TICK * TICKS_PER_BEAT
"""The nervous system's clock, s."""

EMG, IMU, PULSE, GONIOMETER = range(4)
MOTOR_NOISE, EMG_NOISE, HEART_NOISE, SENSOR_NOISE = range(4)


def kernel(function: Function) -> Function:
    """Compile a function that only other compiled functions need to call."""
    return numba.njit(error_model="numpy", no_cfunc_wrapper=True)(function)


def _fields(names: str, *shape: int, kind: str = "f8") -> list[tuple[str, str, tuple[int, ...]]]:
    return [(name, kind, shape) for name in names.split()]


def _source_stamp() -> str:
    # numba's cache watches only the outermost function's file. A field named after all the
    # sources changes the signature, so that an edit to any of them recompiles.
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    return f"source_{zlib.crc32(sources):08x}"


STATE = np.dtype(
    [
        # Sizes and clocks.
        *_fields("joints muscles paths sensors substeps substep ticks beats", kind="i8"),
        *_fields("dt clock clock_age"),
        *_fields("random", SENSOR_NOISE + SENSORS, kind="u8"),
        *_fields("position velocity torque", JOINTS),
        *_fields("truth", 4 * JOINTS + MUSCLES + 2),
        # Bones, and the result of the last pass along them in the base frame.
        *_fields("gravity tip", 3),
        *_fields("mass", JOINTS),
        *_fields("offset axis centre inertia origin hinge spin spin_rate acceleration", JOINTS, 3),
        *_fields("frame", JOINTS, 3, 3),
        # Passive tissue.
        *_fields("lowest highest rest stiffness damping scar scar_edge scar_side", JOINTS),
        *_fields("taut stop", JOINTS, 2),
        # Muscles. Lengths are in optimal fibre lengths and forces in largest isometric forces.
        *_fields("path_muscle path_joint", PATHS, kind="i8"),
        *_fields("path_arm", PATHS, 4),
        *_fields("moment_arm", MUSCLES, JOINTS),
        *_fields("max_force optimal_length zero_length tendon_stretch", MUSCLES),
        *_fields("length fibre excitation activation tired tiring recovering", MUSCLES),
        # The intention, as set from Python, and as it has taken hold so far.
        *_fields("carry track push slack carrying tracking pushing resisting", JOINTS),
        *_fields("resist brace adapt insist lag wander period onset bracing"),
        *_fields("persists rests", kind="i8"),
        # Voluntary control.
        *_fields("delay", kind="i8"),
        *_fields("ceiling noise effort effort_drift"),
        *_fields("target aim_drift aim_error load insisting demand need", JOINTS),
        *_fields("pose pace hurry still correction inertial feedback", JOINTS),
        *_fields("past_position past_velocity past_target past_pace past_torque", HISTORY, JOINTS),
        # Sharing the work between muscles.
        *_fields("habit", MUSCLES, JOINTS, 2),
        *_fields("capacity", JOINTS, 2),
        *_fields("leverage", MUSCLES, JOINTS),
        *_fields("readiness grips share_drift willing least most voluntary jitter", MUSCLES),
        *_fields("price trial_price give shortfall direction", JOINTS),
        *_fields("curvature", JOINTS, JOINTS),
        # Involuntary drive.
        *_fields("main_joint", MUSCLES, kind="i8"),
        *_fields("main_sign spastic source coupled shaking drive", MUSCLES),
        *_fields("reflex_gain reflex_onset reflex_tonic synergy synergy_effort"),
        *_fields("tremor tremor_frequency tremor_phase tremor_drift tremor_swell tremor_size"),
        *_fields("spasm spasm_level spasm_left loss loss_level loss_known"),
        # The heart.
        *_fields("resting_rate highest_rate fast_rise slow_rise heart_rate heart_phase"),
        *_fields("breath_phase mayer_phase beat_scatter"),
        # EMG of each muscle.
        *_fields("wired", kind="i8"),
        *_fields("emg_size emg_pitch emg_level emg_density emg_high emg_low emg emg_far", MUSCLES),
        *_fields("emg_filter", MUSCLES, 3),
        *_fields("mains skin_speed"),
        # Worn sensors. `memory` is each channel's slow state: artefact, bias or drift.
        *_fields("kind every width count link", SENSORS, kind="i8"),
        *_fields("resolution limit unit heading", SENSORS),
        *_fields("mount", SENSORS, 4, 3),
        *_fields("magnetic", 3),
        *_fields("follows last_velocity", SENSORS, JOINTS),
        *_fields("source_joint", SENSORS, CHANNELS, kind="i8"),
        *_fields("floor hum hum_phase artefact scale bias", SENSORS, CHANNELS),
        *_fields("memory memory_rate", SENSORS, CHANNELS),
        *_fields("near far", SENSORS, CHANNELS, MUSCLES),
        *_fields("samples", SENSORS, ROWS, CHANNELS),
        *_fields(_source_stamp()),
    ],
    align=True,
)
