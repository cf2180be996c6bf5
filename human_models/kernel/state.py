"""The record that holds a limb's parameters and state, in SI units.

One record, rather than an argument for each array, keeps the call from Python cheap. `State`
declares its fields for mypy, and `STATE` is the NumPy type that is built from them.
"""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, TypeVar, get_args

import numba
import numpy as np

from robots import blocks
from robots.interface import Array

Function = TypeVar("Function", bound=Callable[..., Any])

JOINTS, MUSCLES, PATHS = 5, 16, 40
SENSORS, CHANNELS, ROWS = 10, 16, 128
HISTORY = 32
TICK = 0.001
"""The sensors' clock, s."""
TICKS_PER_CYCLE = 10
CYCLE = TICK * TICKS_PER_CYCLE
"""The nervous system's clock, s."""

EMG, IMU, PULSE, GONIOMETER = range(4)
MOTOR_NOISE, EMG_NOISE, HEART_NOISE, SENSOR_NOISE = range(4)


def kernel(function: Function) -> Function:
    """Compile a function that only other compiled functions need to call."""
    return numba.njit(error_model="numpy", no_cfunc_wrapper=True)(function)


# An array's type of element, and its shape.
_Joints = Annotated[Array, float, JOINTS]
_JointPairs = Annotated[Array, float, JOINTS, 2]  # in the negative and the positive direction
_Vector = Annotated[Array, float, 3]
_LinkVectors = Annotated[Array, float, JOINTS, 3]
_History = Annotated[Array, float, HISTORY, JOINTS]  # a ring buffer, one row a cycle
_Muscles = Annotated[Array, float, MUSCLES]
_MusclesByJoints = Annotated[Array, float, MUSCLES, JOINTS]
_Sensors = Annotated[Array, float, SENSORS]
_SensorIntegers = Annotated[np.ndarray, np.int64, SENSORS]
_Channels = Annotated[Array, float, SENSORS, CHANNELS]


class State:
    """The fields of the record. The class itself is never instantiated."""

    # Sizes and clocks.
    joints: int
    muscles: int
    paths: int
    sensors: int
    substeps: int
    substep: int
    ticks: int
    cycles: int
    dt: float
    clock: float  # the exercise's
    clock_age: float  # s for which it has stood still
    random: Annotated[np.ndarray, np.uint64, SENSOR_NOISE + SENSORS]
    position: _Joints
    velocity: _Joints
    torque: _Joints
    truth: Annotated[Array, float, 4 * JOINTS + MUSCLES + 2]
    # Bones.
    gravity: _Vector
    tip: _Vector
    mass: _Joints
    offset: _LinkVectors
    axis: _LinkVectors
    centre: _LinkVectors
    inertia: _LinkVectors
    # The result of the last forward pass, in the base frame.
    origin: _LinkVectors
    joint_axis: _LinkVectors
    omega: _LinkVectors  # angular velocity
    alpha: _LinkVectors  # angular acceleration
    acceleration: _LinkVectors
    frame: Annotated[Array, float, JOINTS, 3, 3]
    # Passive tissue.
    lower: _Joints
    upper: _Joints
    rest: _Joints
    stiffness: _Joints
    damping: _Joints
    contracture: _Joints  # N m/rad^2
    contracture_edge: _Joints
    contracture_side: _Joints
    taut: _JointPairs  # the angles at which the end stops begin
    end_stop: _JointPairs  # N m/rad^2
    # Muscles. Lengths are in optimal fibre lengths and forces in largest isometric forces.
    path_muscle: Annotated[np.ndarray, np.int64, PATHS]
    path_joint: Annotated[np.ndarray, np.int64, PATHS]
    path_arm: Annotated[Array, float, PATHS, 4]  # a moment arm's cubic in the joint's angle
    moment_arm: _MusclesByJoints
    max_force: _Muscles
    optimal_length: _Muscles
    zero_length: _Muscles
    tendon_stretch: _Muscles
    length: _Muscles
    fibre: _Muscles
    excitation: _Muscles
    activation: _Muscles
    fatigue: _Muscles
    fatigue_rate: _Muscles
    recovery_rate: _Muscles
    # The intention, as `Manner` describes it.
    carry: _Joints
    track: _Joints
    push: _Joints
    slack: _Joints
    resist: float
    brace: float
    adapt: float
    insist: float
    lag: float
    wander: float
    period: float
    onset: float
    persists: int
    rests: int
    # The same after its low-pass filter.
    carrying: _Joints
    tracking: _Joints
    pushing: _Joints
    resisting: _Joints
    bracing: float
    # Voluntary control.
    delay: int  # cycles
    ceiling: float  # the largest voluntary drive
    noise: float
    effort: float
    effort_drift: float
    target: _Joints
    aim_drift: _Joints
    aim_error: _Joints
    planned_position: _Joints
    planned_velocity: _Joints
    planned_acceleration: _Joints
    zeros: _Joints
    correction: _Joints  # rad/s^2
    feedforward: _Joints
    feedback: _Joints
    integral: _Joints
    load: _Joints  # the estimated outside torque
    demand: _Joints  # the desired torque
    past_position: _History
    past_velocity: _History
    past_target: _History
    past_planned_velocity: _History
    past_torque: _History
    # Load sharing between the muscles.
    cocontraction: Annotated[Array, float, MUSCLES, JOINTS, 2]
    capacity: _JointPairs  # N m
    joint_effort: _Joints  # demand over capacity
    torque_gain: _MusclesByJoints  # N m for a drive of 1
    base_weight: _Muscles
    weight: _Muscles
    weight_drift: _Muscles
    grips: _Muscles
    min_drive: _Muscles
    max_drive: _Muscles
    voluntary: _Muscles
    multiplier: _Joints
    trial_multiplier: _Joints
    slack_weight: _Joints
    residual: _Joints
    newton_step: _Joints
    hessian: Annotated[Array, float, JOINTS, JOINTS]
    # Involuntary drive.
    main_joint: Annotated[np.ndarray, np.int64, MUSCLES]
    main_sign: _Muscles
    spastic: _Muscles
    synergy_source: _Muscles
    synergy_coupling: _Muscles
    tremor_weight: _Muscles
    jitter: _Muscles
    drive: _Muscles
    reflex_gain: float
    reflex_onset: float
    reflex_tonic: float
    synergy: float
    synergy_effort: float
    tremor: float
    tremor_frequency: float
    tremor_phase: float
    tremor_amplitude: float
    frequency_drift: float
    amplitude_drift: float
    spasm: float
    spasm_level: float
    spasm_left: float
    loss: float  # the fraction of the voluntary drive that is lost
    loss_level: float
    loss_known: float
    # The heart. Rates are in Hz and phases in turns.
    resting_rate: float
    max_rate: float
    fast_rise: float
    slow_rise: float
    heart_rate: float
    heart_phase: float
    breath_phase: float
    mayer_phase: float
    beat_scatter: float
    # EMG of each muscle.
    emg_worn: int
    emg_rms: _Muscles
    emg_frequency: _Muscles  # relative to the usual spectrum
    emg_level: _Muscles
    emg_density: _Muscles
    emg_high: _Muscles
    emg_low: _Muscles
    emg: _Muscles
    emg_far: _Muscles
    emg_filter: Annotated[Array, float, MUSCLES, 3]
    mains: float
    skin_speed: float
    # Worn sensors.
    kind: _SensorIntegers
    interval: _SensorIntegers  # ticks from one sample to the next
    channels: _SensorIntegers
    count: _SensorIntegers  # rows of `samples` in use
    link: _SensorIntegers
    resolution: _Sensors
    limit: _Sensors
    unit: _Sensors
    heading: _Sensors
    mount: Annotated[Array, float, SENSORS, 4, 3]
    magnetic: _Vector
    follows: Annotated[Array, float, SENSORS, JOINTS]
    last_velocity: Annotated[Array, float, SENSORS, JOINTS]
    source_joint: Annotated[np.ndarray, np.int64, SENSORS, CHANNELS]
    noise_sd: _Channels
    hum: _Channels
    hum_phase: _Channels
    artefact: _Channels
    scale: _Channels
    bias: _Channels
    memory: _Channels  # slow state: artefact, bias or drift
    memory_rate: _Channels
    near: Annotated[Array, float, SENSORS, CHANNELS, MUSCLES]
    far: Annotated[Array, float, SENSORS, CHANNELS, MUSCLES]
    samples: Annotated[Array, float, SENSORS, ROWS, CHANNELS]


def _field(name: str, annotation: Any) -> tuple[str, type, tuple[int, ...]]:
    _, element, *shape = get_args(annotation) or (None, annotation)
    return name, np.int64 if element is int else element, tuple(shape)


def _source_stamp() -> str:
    # numba's cache watches only the outermost function's file. A field named after all the
    # sources changes the signature, so that an edit to any of them recompiles.
    paths = [*sorted(Path(__file__).parent.glob("*.py")), Path(blocks.__file__)]
    return f"source_{zlib.crc32(b''.join(path.read_bytes() for path in paths)):08x}"


_FIELDS = {**State.__annotations__, _source_stamp(): float}
STATE = np.dtype([_field(*item) for item in _FIELDS.items()], align=True)


def record(states: np.ndarray) -> State:
    """Return a view of the record in an array (1,) of `STATE`, with its fields as attributes."""
    return states.view(np.recarray)[0]
