"""From a decoder's probabilities to the decision that the robot may start."""

import math
from collections.abc import Sequence

from controllers.ankle.motions import MOTIONS, REST
from controllers.perception.model import Model
from robots import InputError
from robots.interface import Array

UNSURE = -1


class Trigger:
    """Debounces the decoder: a motion counts once it has been the likeliest for a while.

    Attributes:
        columns: Where the decoder's results hold each number that it knows.
        recognised: What the last result says: 0 for rest, a motion's number, or `UNSURE`.
        confirmed: The same, once it has lasted.
    """

    def __init__(self, model: Model, confidence: float, time: float) -> None:
        """Ask for a probability of `confidence` in every result over `time` s."""
        unknown = [name for name in model.classes if name not in (REST, *MOTIONS)]
        if unknown or REST not in model.classes:
            raise InputError(
                f"the model '{model.name}' tells apart {', '.join(model.classes)}; train one on "
                f"'{REST}' and any of {', '.join(MOTIONS)}, with `twin collect ar-svm`"
            )
        self._numbers: Sequence[int] = [(REST, *MOTIONS).index(name) for name in model.classes]
        self.columns = {number: column for column, number in enumerate(self._numbers)}
        self._confidence = confidence
        self._needed = 1 + math.ceil(time / model.settings.step - 1e-6)
        self._streak, self._armed = 0, False
        self.recognised = self.confirmed = UNSURE

    def update(self, probabilities: Array | None) -> None:
        """Take the decoder's next probabilities, or None if it has none."""
        number = UNSURE
        if probabilities is not None:
            best = int(probabilities.argmax())
            number = self._numbers[best] if probabilities[best] >= self._confidence else UNSURE
        self._streak = self._streak + 1 if number == self.recognised else 1
        self.recognised = number
        self.confirmed = number if self._streak >= self._needed else UNSURE

    def start(self) -> int:
        """Return the number of the motion to start, or 0. Ask only while the robot waits.

        Only an attempt that begins from rest counts, so a lasting cramp starts one at most.
        """
        self._armed |= self.confirmed == 0
        if self._armed and self.confirmed > 0:
            self._armed = False
            return self.confirmed
        return 0
