"""The `ms-lstm` model kind."""

from collections import deque
from collections.abc import Callable, Sequence
from typing import ClassVar

import numpy as np

from controllers.perception.kinds.ms_lstm import classical
from controllers.perception.kinds.ms_lstm.frames import WARM_UP, FrontEnd, stretches
from controllers.perception.kinds.ms_lstm.methods import DESIGNS, LAGS, last_rows, method_inputs
from controllers.perception.kinds.ms_lstm.settings import MsLstmSettings
from controllers.perception.model import Decoder, Example, Model, Samples
from controllers.perception.networks import Network
from controllers.perception.results import MsLstmResult
from controllers.perception.storage import Weights
from robots.interface import Array


class MsLstm(Decoder[MsLstmSettings]):
    """Predicts angles. A result is an `MsLstmResult`."""

    Settings = MsLstmSettings
    classifies = False
    fixed: ClassVar[tuple[str, ...]] = ("step", "window", "residual", "hidden", "filters", "mains")

    def __init__(self, model: Model[MsLstmSettings], method: str) -> None:
        super().__init__(model, method)
        self._front = FrontEnd(model)
        self._network = Network(model.weights[method]) if method in DESIGNS else None
        self._recent: deque[Array] = deque(maxlen=LAGS + model.settings.window)
        self._state: Array | None = None

    @classmethod
    def methods(cls, model: Model[MsLstmSettings]) -> tuple[str, ...]:
        """Name the networks and kernel methods that were trained, and the simple predictors."""
        kernels = ("svr", "knn") if "svr.duals" in model.weights else ()
        networks = [name for name in DESIGNS if name in model.weights]
        return (*networks, *kernels, "ridge", "constant-velocity", "hold")

    def decode(self, new: Samples) -> Array | None:
        """Return the predicted targets, and then their present values."""
        frame = self._front.push(new)
        if frame is None:
            self._recent.clear()
            self._state = None
            return None
        self._recent.append(frame)
        result = self._run(np.array(self._recent), len(self._recent) - 1)[0]
        return result if len(self._recent) > WARM_UP else None

    def predict(self, example: Example) -> tuple[Array, Array]:
        """Run each stretch of a trial that has no gap, from frames that all methods share."""
        times, results = [np.empty(0)], [np.empty((0, 2 * self._front.targets))]
        for stretch in stretches(self.model, example):
            self._state = None
            times.append(stretch.times[WARM_UP:])
            results.append(self._run(stretch.frames, 0)[WARM_UP:])
        return np.concatenate(times), np.concatenate(results)

    def _run(self, frames: Array, first: int) -> Array:
        """Return the results for `frames[first:]`. Those before were run already."""
        weights, settings, front = self.model.weights, self.model.settings, self._front
        now = frames[first:, : front.targets]
        if self.method == "hold":
            ahead = now
        elif self.method == "constant-velocity":
            change = frames[first:, front.motion - front.targets : front.motion]
            ahead = now + change * settings.horizon / settings.step
        else:
            inputs, ahead = method_inputs(self.method, front, frames, weights, settings)
            ahead = ahead[first:]
            if self._network is not None:
                outputs = self._infer(self._network, inputs, first)
                ahead = ahead + outputs * weights[f"{self.method}.scale"]
            elif self.method != "ridge":
                ahead = ahead + classical.kernel_change(self.method, inputs[first:], weights)
        return np.concatenate(MsLstmResult(ahead, now), axis=1)

    def _infer(self, network: Network, inputs: Array, first: int) -> Array:
        window, size = self.model.settings.window, int(self.model.weights[f"{self.method}.state"])
        if window:
            state = np.zeros((len(inputs) - first, size))
            for rows in last_rows(first, len(inputs), window).T:
                outputs, state = network(inputs[rows, None], state)
            return outputs[:, 0]
        state, found = np.zeros((1, size)) if self._state is None else self._state, []
        for row in inputs[first:]:
            outputs, state = network(row[None, None], state)
            found.append(outputs[0, 0])
        self._state = state
        return np.array(found)

    @classmethod
    def fit(
        cls,
        model: Model[MsLstmSettings],
        training: Sequence[Example],
        validation: Sequence[Example],
        progress: Callable[[float], None],
    ) -> Weights:
        """Train on `training`, and keep the epoch that does best on `validation`."""
        from controllers.perception.kinds.ms_lstm.fitting import fit

        return fit(model, training, validation, progress)

    @classmethod
    def refit(
        cls, model: Model[MsLstmSettings], tuned: Weights, trials: Sequence[Example]
    ) -> Weights:
        """Keep that epoch: without held-out trials there is no telling when to stop."""
        return tuned
