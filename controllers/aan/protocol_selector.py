"""From a classifier's flickering results to the protocol that a region can be sized by."""

from collections.abc import Mapping, Sequence
from enum import IntEnum
from typing import Literal

import numpy as np
from pydantic import Field

from controllers.blocks import exponential_gain, low_pass
from controllers.perception.results import PsoSvmResult
from controllers.protocols import STAGE_OF, STAGES
from robots import Settings
from robots.interface import Array

_COVERAGE = 0.9  # when unsure, the radius is one that the person is this likely to manage
_PASSIVE_OVERRIDE = 0.8  # evidence of a passive arm that overrules the prescribed stage
_LEVEL_TIME = 0.1  # s, the time constant of the present EMG level
_BASELINE_TIME = 1.5  # s, that of its usual level


class Fallback(IntEnum):
    """Why the region is smaller than the likeliest protocol's."""

    NONE = 0
    UNSURE = 1
    NO_EMG = 2
    STRENGTH_LOST = 3


class SelectorSettings(Settings):
    """How the classifier's results become a protocol."""

    stage: Literal["prescribed", "auto", "passive", "active", "resistive"] = "prescribed"
    """The stage to choose a protocol in: the prescribed one, a named one, or auto to guess it."""
    memory: float = Field(default=5.0, ge=0, le=60)
    """Time over which class probabilities are averaged, s."""
    dwell: float = Field(default=1.0, ge=0, le=60)
    """How long another protocol must lead before it takes over, s."""
    confidence: float = Field(default=0.5, ge=0, le=1)
    """Below this averaged probability, the smallest plausible radius is used."""
    collapse: float = Field(default=0.35, ge=0, lt=1)
    """Strength is lost when resisting EMG falls below this share of its usual level; 0: never."""
    recovery: float = Field(default=2.0, ge=0, le=60)
    """How long the most protective setting stays after bad EMG or a loss of strength, s."""


class ProtocolSelector:
    """Low-pass filters a PSO-SVM's probabilities, and debounces the likeliest protocol.

    Attributes:
        protocol: The protocol in force. At first it is the stage's weakest.
        fallback: Why that may not be the likeliest.
        window: The last window's own verdict, if there was one.
        confidence: The likeliest protocol's averaged probability.
    """

    window: str | None
    confidence: float
    _windows: int
    _overall: Array
    _within: Array

    def __init__(
        self,
        classes: Sequence[str],
        radii: Mapping[str, float],
        step: float,
        prescribed: str,
        settings: SelectorSettings,
    ) -> None:
        """Take the model's classes and step (s), each protocol's radius (m) and the first stage."""
        self._classes, self._step, self._settings = classes, step, settings
        self._radii = radii
        self._largest_first = np.argsort([-radii[name] for name in classes])
        self._safest = min(radii, key=radii.__getitem__)
        stages = np.array([STAGE_OF[name] for name in classes])
        self._members = {stage: stages == stage for stage in STAGES}
        self._same_stage = stages[:, None] == stages
        self._alone = self._same_stage.sum(axis=1) == 1
        self._stage = prescribed if settings.stage == "prescribed" else settings.stage
        self.fall_back(Fallback.NO_EMG)
        self.protocol = min(STAGES.get(self._stage, radii), key=radii.__getitem__)
        self.fallback = Fallback.UNSURE
        self._wait = 0.0

    def fall_back(self, fallback: Fallback) -> None:
        """Fall back to the most protective protocol, and forget what was known."""
        self.protocol = self._safest
        self.fallback = fallback
        self._wait = self._settings.recovery
        self._reset()
        self.rest()

    def rest(self) -> None:
        """Note that the movement rests, so that relaxing is no loss of strength."""
        self._level = self._usual = 0.0

    def update(self, result: PsoSvmResult, prescribed: str, underway: bool) -> None:
        """Take a new result, the prescribed stage, and whether a movement is under way."""
        settings = self._settings
        if not result.emg_valid:
            return self.fall_back(Fallback.NO_EMG)
        self._wait -= self._step
        stage = prescribed if settings.stage == "prescribed" else settings.stage
        if stage != self._stage:
            # Also at rest, when a therapist would change it: the old radius may be far too wide.
            self._stage = stage
            self.fallback = max(self.fallback, Fallback.UNSURE)
            self.protocol = min((self.protocol, *STAGES[stage]), key=self._radii.__getitem__)
            self._reset()
            self.rest()
        if not underway:
            return self.rest()
        if self._strength_lost(result.emg_rms):
            return self.fall_back(Fallback.STRENGTH_LOST)
        # A plain mean at first, so that the first window does not weigh for a whole memory.
        self._windows += 1
        gain = max(1 / self._windows, exponential_gain(self._step, settings.memory))
        self._overall = low_pass(self._overall, result.probabilities, gain)
        self._within = low_pass(self._within, result.within_group, gain)
        latest = self._probabilities(result.probabilities, result.within_group, stage)
        self.window = self._classes[int(latest.argmax())]
        if self._wait <= 0:
            self._debounce(*self._choose(stage))
        return None

    def _reset(self) -> None:
        self._overall, self._within = np.zeros((2, len(self._classes)))
        self._windows = 0
        self._challenged_for = self.confidence = 0.0
        self.window = None

    def _strength_lost(self, level: float) -> bool:
        """Watch a resisting arm, which falls furthest. An assisting one is often near silent."""
        if STAGE_OF[self.protocol] != "resistive" or not self._usual:
            self._level = self._usual = level
        self._level = low_pass(self._level, level, exponential_gain(self._step, _LEVEL_TIME))
        self._usual = low_pass(self._usual, level, exponential_gain(self._step, _BASELINE_TIME))
        return self._level < self._settings.collapse * self._usual

    def _probabilities(self, overall: Array, within: Array, stage: str) -> Array:
        # A stage of which the model knows one protocol has no classifier of its own.
        within = np.where(self._alone, 1.0, within)
        return within * (self._same_stage @ overall if stage == "auto" else self._members[stage])

    def _choose(self, stage: str) -> tuple[str, Fallback]:
        limp = self._overall[self._members["passive"]].sum() > _PASSIVE_OVERRIDE
        if limp and stage in ("active", "resistive"):
            stage = "passive"
        probabilities = self._probabilities(self._overall, self._within, stage)
        self.confidence = float(probabilities.max())
        if self.confidence >= self._settings.confidence and self.confidence:
            return self._classes[int(probabilities.argmax())], Fallback.NONE
        manages = probabilities[self._largest_first].cumsum() >= _COVERAGE
        plausible = self._classes[self._largest_first[manages.argmax()]]
        return plausible if manages.any() else self._safest, Fallback.UNSURE

    def _debounce(self, protocol: str, fallback: Fallback) -> None:
        if protocol != self.protocol:
            # Rivals that take turns still unseat a protocol that no longer leads.
            self._challenged_for += self._step
            if self._challenged_for < self._settings.dwell - 1e-9:
                return
        self.protocol = protocol
        self.fallback = fallback
        self._challenged_for = 0.0
