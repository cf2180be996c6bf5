"""What the following controllers share: the arm's angles now, and where they are heading."""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
from pydantic import Field

from controllers.base import Controller
from controllers.blocks import low_pass
from controllers.perception import Feed, load_model
from controllers.perception.armbands.tracker import LOST_AFTER, SIGNALS, ArmTracker, Bands
from controllers.perception.results import MsLstmResult
from controllers.perception.storage import ModelName
from controllers.tasks import ExoTask
from robots import InputError, Mode, Observation
from robots.interface import Array

_STEP = 0.05  # s between references without a predictor; a model states its own
_LATENCY = 0.01  # s
_TIMEOUT = 0.1  # s
_TRUST_TIME = 0.3  # s after a gap, in which a prediction may still rest on what came before
_MAX_CHANGE = 0.8  # rad; no prediction may lead the arm by more
_UNKNOWN = [math.nan] * len(SIGNALS)

Predictor = Literal[
    "ms-lstm", "ms-lstm-merged", "lstm", "svr", "knn", "ridge", "constant-velocity", "hold", "none"
]


class Prediction(NamedTuple):
    """Where the arm is heading."""

    number: int  # counts the decoder's results
    angles: Array  # (4,) rad, at the start of the horizon
    speeds: Array  # (4,) rad/s, the mean over the horizon after two low-pass stages


class ArmSensing(Controller):
    """A controller that measures an arm with armbands, and may predict it.

    Attributes:
        measured: The arm's four angles (rad) and their speeds in this cycle, (8,). None during
            the held pose, while a sensor is lost, and in poses that the bands cannot tell.
        lost: Whether any sensor has fallen silent.
        step_time: Time from one reference to the next, s.
        lag: Time by which the robot would trail the arm without a prediction, s.
    """

    class Settings(Controller.Settings):
        """Following an arm by its armbands."""

        predictor: Predictor = "ms-lstm"
        """ms-lstm, one of its baselines (such as ridge or svr), or none."""
        model: ModelName = "exo-motion"
        """The predictor's model: a shipped one, or a folder from `twin train ms-lstm`."""
        smoothing: float = Field(default=0.1, ge=0, le=1)
        """Time over which the predicted speeds are smoothed, s. Raw ones shake the drives."""
        bands: Bands = Bands()

    mode = Mode.POSITION
    needs = ExoTask
    needs_sensors: Sequence[str] = ("armbands",)
    signals = SIGNALS
    task: ExoTask
    settings: Settings

    def __init__(self, task: ExoTask, settings: Settings) -> None:
        super().__init__(task, settings)
        sensors = task.spec.sensors
        self._tracker = ArmTracker(sensors, task.sensed_side, task.start_pose, settings.bands)
        self.measured: Array | None = None
        self.lost = False
        self.step_time, waiting = _STEP, 0.0
        self._trusted_from, self._number = math.inf, -1
        self._present = np.zeros(4)
        self._speeds = np.zeros((2, 4))
        if settings.predictor != "none":
            model = load_model(settings.model, "ms-lstm")
            targets, angles = [target.name for target in model.targets], list(SIGNALS)[:4]
            if not set(angles) <= set(targets):
                raise InputError(
                    f"the model '{model.name}' predicts {', '.join(targets)}, and the robot needs "
                    f"{', '.join(angles)}; train one on the trials of `twin collect ms-lstm`"
                )
            self._columns = np.array([targets.index(name) for name in angles])
            self._horizon = model.settings.horizon
            self.feeds = {"motion": Feed(model, _LATENCY, _TIMEOUT, settings.predictor)}
            self.step_time, waiting = model.settings.step, _LATENCY
        robot, period = task.model.description, 1 / task.spec.rate
        self.lag = robot.drive_lag + robot.command_delay + waiting + self.step_time - period / 2

    def sense(self, observation: Observation) -> Array | None:
        """Update `measured` and `lost`, and return the first."""
        self.measured = self._tracker.update(observation.time, observation.sensors)
        # The supervisor allows a radio link some time to come back. The robot waits meanwhile.
        self.lost = max(reading.age for reading in observation.sensors.values()) > LOST_AFTER
        if self.lost or self.measured is None:
            self.measured, self._trusted_from = None, observation.time + _TRUST_TIME
        return self.measured

    def predicted(self, observation: Observation) -> Prediction | None:
        """Return the prediction in force, unless a gap in the signals is too recent."""
        decoded = observation.decoded.get("motion")
        if decoded is None or observation.time < self._trusted_from:
            self._speeds[:] = 0.0
            return None
        if decoded.number != self._number:
            self._number = decoded.number
            result = MsLstmResult.unpack(decoded.values)
            self._present = result.present[self._columns]
            change = result.predicted[self._columns] - self._present
            speeds = change.clip(-_MAX_CHANGE, _MAX_CHANGE) / self._horizon
            step = self.step_time
            for stage in self._speeds:
                speeds = stage[:] = low_pass(
                    stage, speeds, step, step + self.settings.smoothing / 2
                )
        return Prediction(decoded.number, self._present, self._speeds[-1])

    def joints(self, angles: Array) -> Array:
        """Return the joint positions (..., n) for the four angles (..., 4), rad."""
        pose = np.empty((*angles.shape[:-1], 5))
        pose[..., :4], pose[..., 4] = angles, self.task.start_pose[4]
        return self.task.arm.joints(pose)

    def resume(self) -> None:
        """Distrust the bands for a moment."""
        self._tracker.interrupt()

    def telemetry(self) -> Sequence[float]:
        """Return the arm's angles and their speeds."""
        return _UNKNOWN if self.measured is None else self.measured.tolist()
