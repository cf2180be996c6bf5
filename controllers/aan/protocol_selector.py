"""From a classifier's flickering results to the protocol that a region can be sized by."""

import math
from collections.abc import Mapping, Sequence
from enum import IntEnum
from typing import Literal

import numpy as np
from pydantic import Field

from controllers.protocols import STAGE_OF, STAGES
from robots import Settings
from robots.interface import Array

_SURE = 0.9  # when unsure, the radius is one that the person is this likely to manage
_LIMP = 0.8  # evidence of a passive arm that overrules the prescribed stage
_QUICK, _USUAL = 0.1, 1.5  # s over which the present and the usual EMG level are averaged


class Caution(IntEnum):
    """Why the region is smaller than the likeliest protocol's."""

    NONE = 0
    UNSURE = 1
    NO_EMG = 2
    STRENGTH_LOST = 3


class Judging(Settings):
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


class Ability:
    """Weighs the results of a PSO-SVM over time.

    Attributes:
        protocol: The protocol in force. At first it is the stage's weakest.
        caution: Why that may not be the likeliest.
        window: The last window's own verdict, if there was one.
        confidence: The likeliest protocol's averaged probability.
    """

    window: str | None
    confidence: float

    def __init__(
        self,
        classes: Sequence[str],
        radii: Mapping[str, float],
        step: float,
        prescribed: str,
        settings: Judging,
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
        self.alarm(Caution.NO_EMG)
        self.protocol = min(STAGES.get(self._stage, radii), key=radii.__getitem__)
        self.caution, self._wait = Caution.UNSURE, 0.0

    def alarm(self, caution: Caution) -> None:
        """Fall back to the most protective protocol, and forget what was known."""
        self.protocol, self.caution, self._wait = self._safest, caution, self._settings.recovery
        self._forget()
        self.rest()

    def rest(self) -> None:
        """Note that the movement rests, so that relaxing is no loss of strength."""
        self._level = self._usual = 0.0

    def update(self, result: Array, prescribed: str, underway: bool) -> None:
        """Take a new result, the prescribed stage, and whether a movement is in full swing."""
        settings, count = self._settings, len(self._classes)
        if not result[-1]:
            return self.alarm(Caution.NO_EMG)
        self._wait -= self._step
        stage = prescribed if settings.stage == "prescribed" else settings.stage
        if stage != self._stage:
            # Also at rest, when a therapist would change it: the old radius may be far too wide.
            self._stage, self.caution = stage, max(self.caution, Caution.UNSURE)
            self.protocol = min((self.protocol, *STAGES[stage]), key=self._radii.__getitem__)
            self._forget()
            self.rest()
        if not underway:
            return self.rest()
        if self._collapsed(result[-2]):
            return self.alarm(Caution.STRENGTH_LOST)
        # A plain mean at first, so that the first window does not weigh for a whole memory.
        self._seen += 1
        share = max(1 / self._seen, _share(self._step, settings.memory))
        self._evidence += share * (result[: 2 * count] - self._evidence)
        self.window = self._classes[int(self._chances(result, stage).argmax())]
        if self._wait <= 0:
            self._debounce(*self._choose(stage))
        return None

    def _forget(self) -> None:
        self._evidence, self._seen, self._led = np.zeros(2 * len(self._classes)), 0, 0.0
        self.window, self.confidence = None, 0.0

    def _collapsed(self, level: float) -> bool:
        """Watch a resisting arm, which falls furthest. An assisting one is often near silent."""
        if STAGE_OF[self.protocol] != "resistive" or not self._usual:
            self._level = self._usual = level
        self._level += _share(self._step, _QUICK) * (level - self._level)
        self._usual += _share(self._step, _USUAL) * (level - self._usual)
        return self._level < self._settings.collapse * self._usual

    def _chances(self, result: Array, stage: str) -> Array:
        count = len(self._classes)
        # A stage of which the model knows one protocol has no classifier of its own.
        within = np.where(self._alone, 1.0, result[count : 2 * count])
        return within * (
            self._same_stage @ result[:count] if stage == "auto" else self._members[stage]
        )

    def _choose(self, stage: str) -> tuple[str, Caution]:
        limp = self._evidence[: len(self._classes)][self._members["passive"]].sum() > _LIMP
        overruled = limp and stage in ("active", "resistive")
        chances = self._chances(self._evidence, "passive" if overruled else stage)
        self.confidence = float(chances.max())
        if self.confidence >= self._settings.confidence and self.confidence:
            return self._classes[int(chances.argmax())], Caution.NONE
        manages = chances[self._largest_first].cumsum() >= _SURE
        plausible = self._classes[self._largest_first[manages.argmax()]]
        return plausible if manages.any() else self._safest, Caution.UNSURE

    def _debounce(self, protocol: str, caution: Caution) -> None:
        if protocol != self.protocol:
            # Rivals that take turns still unseat a protocol that no longer leads.
            self._led += self._step
            if self._led < self._settings.dwell - 1e-9:
                return
        self.protocol, self.caution, self._led = protocol, caution, 0.0


def _share(step: float, memory: float) -> float:
    """Return the weight of a new value in an average that forgets over `memory` s."""
    return 1 - math.exp(-step / memory) if memory else 1.0
