"""Assist as needed (Li et al. 2023): EMG sets the region's radius and the joints' damping.

To region control it adds, for the estimated torque h and the path's joint velocity v = J^+ x_d':

    kv = kv0 + c3 tanh(c1 |h|^c2)
    feedforward = drag_relief ((kv + viscous) v + coulomb tanh(v / 0.01))

The form of kv is assumed. The preset `published` has no feedforward.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
from pydantic import Field, field_validator

from controllers.aan.protocol_selector import Fallback, ProtocolSelector, SelectorSettings
from controllers.blocks import damped_least_squares, rate_limit
from controllers.perception import Feed, Model, ModelName, load_model
from controllers.perception.kinds.pso_svm.front import PsoSvmSettings
from controllers.perception.results import PsoSvmResult
from controllers.protocols import PROTOCOLS, RADII, STAGES, underway
from controllers.region import RegionController
from controllers.tasks import PathTask
from robots import Command, InputError, Observation
from robots.errors import suggest

__all__ = ["AssistAsNeeded"]

_CLEARANCE = 0.005  # m between the hand and a wall that closes in on it
_SLOW_TIME = 0.04  # s between updates of the drag relief and the lag, which change slowly
_SLIDING = 0.01  # rad/s over which the relief of Coulomb friction builds up
_REGION = RegionController.Settings.presets
_NONE = "none"
_IK_DAMPING = 1e-3
_TORQUE = "torque.elbow in N m"
_SIGNALS = {
    "lag.behind": "m",
    "lag.distance": "m",
    "estimate.torque": "N m",
    "class.protocol": "1",
    "class.window": "1",
    "class.confidence": "1",
    "class.caution": "1",
}


class AssistAsNeeded(RegionController):
    """Region control whose radius follows a PSO-SVM's class, and whose kv an LSTM-KF's torque."""

    class Settings(RegionController.Settings):
        """The assist-as-needed controller."""

        presets: ClassVar[Mapping[str, Mapping[str, Any]]] = {
            "default": {**_REGION["default"], "weight_support": 0.0, "drag_relief": 0.9},
            "published": {**_REGION["published"], "drag_relief": 0.0},
        }

        drag_relief: float = Field(ge=0, le=1)
        """Share of its own damping and friction along the path that the robot overcomes itself."""
        radius_rate: float = Field(default=0.04, gt=0, le=1)
        """Fastest change of the radius, m/s."""
        classifier: ModelName = "arm-protocol"
        """A pso-svm model: a shipped one's name, a folder, or none for the prescribed radius."""
        estimator: ModelName = "arm-torque"
        """An lstm-kf model of the torque about the elbow, or none for a constant kv0."""
        radii: dict[str, float] = RADII
        """Each protocol's radius, m. The smallest is the most protective setting."""
        c1: float = Field(default=0.1, ge=0, le=100)
        """kv = kv0 + c3 tanh(c1 |h|^c2), for the estimated torque h in N m. An assumed form."""
        c2: float = Field(default=2.0, gt=0, le=5)
        """See c1."""
        c3: float = Field(default=5.0, ge=0)
        """See c1. It is the most that kv rises, N m s/rad."""
        kv_rate: float = Field(default=10.0, gt=0)
        """Fastest change of kv, N m s/rad each second."""
        latency: float = Field(default=0.02, ge=0, le=1)
        """Time from the end of a window until its result takes effect, s."""
        timeout: float = Field(default=0.5, ge=0.05, le=5)
        """A result that is this much overdue brings the most protective setting, s."""
        judging: SelectorSettings = SelectorSettings()

        @field_validator("radii")
        @classmethod
        def _all_seven(cls, radii: dict[str, float]) -> dict[str, float]:
            for name, radius in radii.items():
                if name not in RADII:
                    raise ValueError(f"'{name}' is no protocol; {suggest(name, RADII)}")
                if not 0.005 <= radius <= 0.3:
                    raise ValueError(f"{name} = {radius:g}; give 0.005 to 0.3 m")
            return RADII | radii

    signals: Mapping[str, str] = {**RegionController.signals, **_SIGNALS}
    settings: Settings

    def __init__(self, task: PathTask, settings: Settings) -> None:
        super().__init__(task, settings)
        models: dict[str, Model] = {}
        self._selector = None
        if settings.classifier != _NONE:
            models["protocol"] = model = _load_classifier(settings.classifier)
            step, stage = model.settings.step, task.stage(0.0)
            self._first_due = model.settings.window + step + settings.latency + settings.timeout
            self._selector = ProtocolSelector(
                model.classes, settings.radii, step, stage, settings.judging
            )
        if settings.estimator != _NONE:
            models["torque"] = _load_estimator(settings.estimator)
        self.feeds = {n: Feed(m, settings.latency, settings.timeout) for n, m in models.items()}
        self._friction = [task.model.setting(f"{kind}_friction") for kind in ("coulomb", "viscous")]
        self._feedforward = np.zeros(len(task.start))
        self._updated = -math.inf
        self._underway = underway(task.path, np.arange(0, 2 * task.path.period + 1, _SLOW_TIME))
        self._number = 0
        self._kv = settings.kv0 + settings.c3 * ("torque" in models)
        self._recorded = dict.fromkeys(_SIGNALS, math.nan)
        self._recorded |= {"lag.behind": 0.0, "lag.distance": 0.0}
        self._recorded["class.caution"] = float("protocol" in models)

    def _prescribed_radius(self, time: float) -> float:
        protocol = self.task.protocol(time)
        return self.task.radius(time) if protocol is None else self.settings.radii[protocol]

    def damping(self, torque: float) -> float:
        """Return kv for a perceived torque in N m. Override it to try another law."""
        settings = self.settings
        return settings.kv0 + settings.c3 * math.tanh(settings.c1 * abs(torque) ** settings.c2)

    def step(self, observation: Observation) -> Command:
        """Size the region and set the damping by the decoders' newest results."""
        settings = self.settings
        selector = self._selector
        if selector is None:
            radius = settings.radius or self._prescribed_radius(observation.time)
            protective = False
        else:
            self._select(selector, observation)
            radius = settings.radii[selector.protocol]
            protective = selector.fallback > Fallback.UNSURE
            if settings.radius:
                radius = min(radius, settings.radius) if protective else settings.radius
        if protective and self._radius is not None and self._radius > radius:
            # Empty space can be given up at once: the wall then moves, but pushes on nothing.
            tool = self.task.model.at(observation.position).position
            away = math.dist(tool, self.task.path.position(observation.time))
            self._radius = min(self._radius, max(radius, away + _CLEARANCE))

        estimate = observation.decoded.get("torque")
        torque = math.nan if estimate is None else float(estimate.values[0])
        self._recorded["estimate.torque"] = torque
        if protective or (estimate is None and "torque" in self.feeds):
            kv = settings.kv0 + settings.c3
        else:
            kv = settings.kv0 if estimate is None else self.damping(torque)
        self._kv = rate_limit(kv, self._kv, settings.kv_rate / self.task.spec.rate)

        if observation.time >= self._updated + _SLOW_TIME:
            self._update_slowly(observation)
        command = self.guide(observation, radius, self._kv)
        command.values += self._feedforward
        return command

    def telemetry(self) -> Sequence[float]:
        """Return the region's signals, the lag, the estimate, and what was made of the classes."""
        return (*self._telemetry, *self._recorded.values())

    def _update_slowly(self, observation: Observation) -> None:
        tool, path = self.task.model.at(observation.position), self.task.path
        self._updated, velocity = observation.time, path.velocity(observation.time)
        error = path.position(observation.time) - tool.position
        self._recorded["lag.behind"] = float(error @ velocity) / (math.hypot(*velocity) or 1.0)
        self._recorded["lag.distance"] = math.hypot(*error)
        # The torque that the path's own speed costs. Being fed forward, it cannot destabilise.
        speeds = damped_least_squares(tool.jacobian, np.append(velocity, np.zeros(3)), _IK_DAMPING)
        coulomb, viscous = self._friction
        drag = (self._kv + viscous) * speeds + coulomb * np.tanh(speeds / _SLIDING)
        self._feedforward = self.settings.drag_relief * drag

    def _select(self, selector: ProtocolSelector, observation: Observation) -> None:
        result = observation.decoded.get("protocol")
        if result is not None and result.number != self._number:
            if result.number > self._number + 1:
                selector.rest()  # after a pause, the person has let go
            self._number, time = result.number, observation.time
            period = self.task.path.period
            moving = self._underway[int(min(time, period + time % period) / _SLOW_TIME)]
            selector.update(PsoSvmResult.unpack(result.values), self.task.stage(time), moving)
        elif result is None and (self._number or observation.time > self._first_due):
            selector.fall_back(Fallback.NO_EMG)
        else:
            return
        decided = selector.confidence > 0 and selector.fallback < Fallback.NO_EMG
        self._recorded |= {
            "class.protocol": PROTOCOLS.index(selector.protocol) if decided else math.nan,
            "class.window": PROTOCOLS.index(selector.window) if selector.window else math.nan,
            "class.confidence": selector.confidence,
            "class.caution": selector.fallback,
        }


def _load_classifier(name: str) -> Model[PsoSvmSettings]:
    model = load_model(name, "pso-svm")
    if strange := [label for label in model.classes if label not in PROTOCOLS]:
        raise InputError(
            f"controller.classifier = '{name}' has the class '{strange[0]}'; train one on trials "
            f"labelled {', '.join(PROTOCOLS)}"
        )
    if model.settings.groups != STAGES:
        raise InputError(
            f"controller.classifier = '{name}' lacks the stages' classifiers; train it without "
            "--set groups"
        )
    return model


def _load_estimator(name: str) -> Model:
    model = load_model(name, "lstm-kf")
    targets = ", ".join(f"{target.name} in {target.unit}" for target in model.targets)
    if targets != _TORQUE:
        raise InputError(
            f"controller.estimator = '{name}' estimates {targets}; train one on {_TORQUE}"
        )
    return model
