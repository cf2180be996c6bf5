"""Assist as needed (Li et al. 2023): EMG sets the region's radius and the joints' damping."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from pydantic import Field, field_validator

from controllers.ability import Ability, Caution, Judging
from controllers.base import PathTask
from controllers.perception import Feed, ModelName, load_model
from controllers.protocols import PROTOCOLS, RADII, underway
from controllers.region import RegionController
from robots import Command, InputError, Observation
from robots.errors import suggest

_CLEARANCE = 0.005  # m between the hand and a wall that closes in on it
_TORQUE = ("torque.elbow", "N m")


class AssistAsNeeded(RegionController):
    """Region control whose radius follows a PSO-SVM's class, and whose kv an LSTM-KF's torque."""

    class Settings(RegionController.Settings):
        """The assist-as-needed controller."""

        classifier: ModelName = "arm-protocol"
        """A pso-svm model of the protocols: a shipped one's name, or a folder."""
        estimator: ModelName = "arm-torque"
        """An lstm-kf model of the torque about the elbow."""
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
        judging: Judging = Judging()

        @field_validator("radii")
        @classmethod
        def _all_seven(cls, radii: dict[str, float]) -> dict[str, float]:
            for name, radius in radii.items():
                if name not in RADII:
                    raise ValueError(f"'{name}' is no protocol; {suggest(name, RADII)}")
                if not 0.005 <= radius <= 0.3:
                    raise ValueError(f"{name} = {radius:g}; give 0.005 to 0.3 m")
            return RADII | radii

    signals: Mapping[str, str] = {
        **RegionController.signals,
        "estimate.torque": "N m",
        "class.protocol": "1",
        "class.window": "1",
        "class.confidence": "1",
        "class.caution": "1",
    }
    settings: Settings

    def __init__(self, task: PathTask, settings: Settings) -> None:
        super().__init__(task, settings)
        classifier = load_model(settings.classifier, "pso-svm")
        estimator = load_model(settings.estimator, "lstm-kf")
        if strange := [name for name in classifier.classes if name not in PROTOCOLS]:
            raise InputError(
                f"controller.classifier = '{settings.classifier}' has the class '{strange[0]}'; "
                f"train one on trials labelled {', '.join(PROTOCOLS)}"
            )
        if [(t.name, t.unit) for t in estimator.targets] != [_TORQUE]:
            targets = ", ".join(f"{t.name} in {t.unit}" for t in estimator.targets)
            raise InputError(
                f"controller.estimator = '{settings.estimator}' estimates {targets}; train one on "
                "torque.elbow in N m"
            )
        self.feeds = {
            "protocol": Feed(classifier, settings.latency, settings.timeout),
            "torque": Feed(estimator, settings.latency, settings.timeout),
        }
        step = classifier.settings.step
        self._ability = Ability(classifier.classes, settings.radii, step, settings.judging)
        self._number, self._kv, self._torque = 0, settings.kv0 + settings.c3, math.nan
        self._judged = (math.nan, math.nan, 0.0, float(Caution.UNSURE))

    def damping(self, torque: float) -> float:
        """Return kv for a perceived torque in N m. Override it to try another law."""
        settings = self.settings
        return settings.kv0 + settings.c3 * math.tanh(settings.c1 * abs(torque) ** settings.c2)

    def step(self, observation: Observation) -> Command:
        """Size the region and set the damping by the decoders' newest results."""
        settings, ability = self.settings, self._ability
        self._judge(observation)
        estimate = observation.decoded.get("torque")
        self._torque = math.nan if estimate is None else float(estimate.values[0])
        alarmed = ability.caution > Caution.UNSURE
        kv = self.damping(self._torque) if estimate and not alarmed else settings.kv0 + settings.c3
        most = settings.kv_rate / self.task.spec.rate
        self._kv = min(max(kv, self._kv - most), self._kv + most)
        radius = settings.radius or settings.radii[ability.protocol]
        if alarmed and self._radius is not None and self._radius > radius:
            # Empty space can be given up at once: the wall then moves, but pushes on nothing.
            tool = self.task.model.at(observation.position).position
            away = math.dist(tool, self.task.path.position(observation.time))
            self._radius = min(self._radius, max(radius, away + _CLEARANCE))
        return self.guide(observation, radius, self._kv)

    def telemetry(self) -> Sequence[float]:
        """Return the region's signals, the estimate, and what was made of the classes."""
        return (*self._telemetry, self._torque, *self._judged)

    def _judge(self, observation: Observation) -> None:
        ability, result = self._ability, observation.decoded.get("protocol")
        if result is not None and result.number != self._number:
            if result.number > self._number + 1:
                ability.rest()  # after a pause, the person has let go
            self._number, time = result.number, observation.time
            moving = bool(underway(self.task.path, np.array([time]))[0])
            ability.update(result.values, self.task.stage(time), moving)
        elif result is None and self._number:
            ability.alarm(Caution.NO_EMG)
        else:
            return
        decided = ability.confidence > 0 and ability.caution < Caution.NO_EMG
        self._judged = (
            PROTOCOLS.index(ability.protocol) if decided else math.nan,
            PROTOCOLS.index(ability.window) if ability.window else math.nan,
            ability.confidence,
            ability.caution,
        )
