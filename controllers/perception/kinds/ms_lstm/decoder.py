"""The `ms-lstm` model kind."""

from collections import deque
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, Literal
from weakref import WeakKeyDictionary

import numpy as np
from pydantic import Field, model_validator

from controllers.perception.decoder import Decoder, Example, Samples
from controllers.perception.features import fit_scaling
from controllers.perception.kinds.ms_lstm import classical
from controllers.perception.kinds.ms_lstm.frames import (
    LAGS,
    WARM_UP,
    FrontEnd,
    Stretch,
    stretches,
)
from controllers.perception.model import Model, Weights
from controllers.perception.networks import Network, export, parameters, restore, seeded_torch
from robots import InputError
from robots.interface import Array

_DESIGNS = {"ms-lstm": "dueling", "ms-lstm-merged": "merged", "lstm": "single"}
_PUBLISHED = {
    "window": 20,
    "residual": False,
    "loss": "squared",
    "hidden": 64,
    "filters": 16,
    "epochs": 200,
    "learning_rate": 0.001,
    "anneal": False,
    "mains": 60.0,
}

# Every method of a model is scored on the same frames, which take longer than most methods do.
_FRAMES: WeakKeyDictionary[Example, tuple[object, list[Stretch]]] = WeakKeyDictionary()


class MsLstm(Decoder):
    """Predicts angles. A result is the targets a horizon ahead, and then their present values."""

    class Settings(Decoder.Settings):
        """What `twin train ms-lstm --set` can change."""

        inputs: tuple[str, ...] = Field(default=("angle.*", "speed.*", "emg.*"), min_length=1)
        """The channels to read. Without EMG there is only the motion's stream."""
        targets: tuple[str, ...] = ("angle.*",)
        """The channels to predict. Each must be an input too."""
        horizon: float = Field(default=0.2, gt=0, le=5)
        """How far beyond the newest sample to predict, s."""
        step: float = Field(default=0.05, ge=0.002, le=1)
        """Time from one result to the next, s."""
        preset: Literal["default", "published"] = "default"
        """With "published", what is not set below is as in the thesis."""
        window: int = Field(default=0, ge=0, le=200)
        """Steps that each prediction starts afresh from. With 0 the networks carry their state."""
        residual: bool = True
        """Learn what ridge regression misses. If false, all methods learn the angles outright."""
        loss: Literal["absolute", "squared"] = "absolute"
        """The error that training lowers."""
        hidden: int = Field(default=48, ge=4, le=512)
        """Units of the motion's LSTM and of the dense layers."""
        filters: int = Field(default=4, ge=1, le=64)
        """Filters of the first convolutions. The last have twice, the ConvLSTM four times that."""
        epochs: int = Field(default=40, ge=1, le=10000)
        """Passes over the data."""
        learning_rate: float = Field(default=0.006, gt=0, le=0.1)
        """Adam's. With --from, a fifth of it is used."""
        anneal: bool = True
        """Lower the learning rate to zero over the epochs."""
        mains: float = Field(default=50.0, ge=0, le=65)
        """Mains frequency to remove from the EMG, Hz; 0 for none."""
        baselines: bool = True
        """Also train the plainer networks, SVR and k-NN. With --from they are kept as they are."""

        @model_validator(mode="before")
        @classmethod
        def _apply_preset(cls, table: Any) -> Any:
            published = isinstance(table, Mapping) and table.get("preset") == "published"
            return _PUBLISHED | dict(table) if published else table

    classifies = False
    fixed: ClassVar[tuple[str, ...]] = ("step", "window", "residual", "hidden", "filters", "mains")

    def __init__(self, model: Model, method: str) -> None:
        super().__init__(model, method)
        self._front = FrontEnd(model)
        self._network = Network(model.weights[method]) if method in _DESIGNS else None
        self._recent: deque[Array] = deque(maxlen=max(LAGS, model.settings.window))
        self._state: Array | None = None

    @classmethod
    def methods(cls, model: Model) -> tuple[str, ...]:
        """Name the networks and kernel methods that were trained, and the simple predictors."""
        kernels = ("svr", "knn") if "svr.duals" in model.weights else ()
        networks = [name for name in _DESIGNS if name in model.weights]
        return (*networks, *kernels, "ridge", "constant-velocity", "hold")

    def decode(self, new: Samples) -> Array | None:
        frame = self._front.push(new)
        if frame is None:
            self._recent.clear()
            self._state = None
            return None
        self._recent.append(frame)
        result = self._run(np.array(self._recent), len(self._recent) - 1)[0]
        return result if len(self._recent) > WARM_UP else None

    def predict(self, example: Example) -> tuple[Array, Array]:
        times, results = [np.empty(0)], [np.empty((0, 2 * self._front.targets))]
        for stretch in _stretches(self.model, example):
            self._state = None
            times.append(stretch.times[WARM_UP:])
            results.append(self._run(stretch.frames, 0)[WARM_UP:])
        return np.concatenate(times), np.concatenate(results)

    def _run(self, frames: Array, first: int) -> Array:
        """Return the results for `frames[first:]`. Those before were run already."""
        weights, settings, count = self.model.weights, self.model.settings, self._front.targets
        motion, spectra, envelopes = self._front.features(frames, weights)
        now = frames[first:, :count]
        past = motion[_last(first, len(frames), LAGS)]
        if self.method == "hold":
            ahead = now
        elif self.method == "constant-velocity":
            change = frames[first:, self._front.motion - count : self._front.motion]
            ahead = now + change * settings.horizon / settings.step
        elif self.method == "ridge":
            ahead = now + classical.linear_rows(past, count) @ weights["ridge"]
        elif self._network is None:
            rows = classical.kernel_rows(past, envelopes[first:], count)
            ahead = _base(self.method, now, past, weights, settings)
            ahead = ahead + classical.kernel_change(self.method, rows, weights)
        else:
            inputs = np.column_stack([motion, spectra.reshape(len(motion), -1)])
            outputs = self._infer(self._network, inputs, first) * weights[f"{self.method}.scale"]
            ahead = _base(self.method, now, past, weights, settings) + outputs
        return np.concatenate([ahead, now], axis=1)

    def _infer(self, network: Network, inputs: Array, first: int) -> Array:
        window, size = self.model.settings.window, int(self.model.weights[f"{self.method}.state"])
        if window:
            state = np.zeros((len(inputs) - first, size))
            for rows in _last(first, len(inputs), window).T:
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
        model: Model,
        training: Sequence[Example],
        validation: Sequence[Example],
        progress: Callable[[float], None],
    ) -> Weights:
        front, settings, adapting = FrontEnd(model), model.settings, bool(model.weights)
        learn, check = (
            [s for example in examples for s in _stretches(model, example) if _known(s).any()]
            for examples in (training, validation)
        )
        if not learn:
            least = (WARM_UP + 1) * settings.step + settings.horizon
            raise InputError(f"no trial lasts {least:g} s without a gap; give longer trials")
        weights = dict(model.weights) or _fit_classical(front, learn, check or learn, settings)
        methods = [m for m in _DESIGNS if front.muscles or m != "ms-lstm-merged"]
        methods = methods[: None if settings.baselines and not adapting else 1]
        with seeded_torch(settings.seed):
            from controllers.perception.kinds.ms_lstm.networks import Streams, train

            for n, method in enumerate(methods):
                sizes = front.motion, front.muscles, front.targets
                network = Streams(_DESIGNS[method], *sizes, settings.hidden, settings.filters)
                sets = [
                    [_series(method, front, s, weights, settings) for s in part]
                    for part in (learn, check)
                ]
                if adapting:
                    restore(network, weights, "network")
                else:
                    misses = np.abs(np.concatenate([series[2] for series in sets[0]]))
                    weights[f"{method}.scale"] = np.array(2 * np.nanmean(misses) or 1.0)
                for _, _, targets in sets[0] + sets[1]:
                    targets /= weights[f"{method}.scale"]

                def report(share: float, n: int = n) -> None:
                    progress((n + share) / len(methods))

                train(network, sets[0], sets[1], settings, adapting, report)
                state = np.zeros((1, sum(network.sizes)))
                inputs = np.zeros((1, 1, learn[0].frames.shape[1] - front.muscles))
                weights[method] = export(network, inputs, state)
                weights[f"{method}.state"] = np.array(state.size)
                if not n:
                    weights |= parameters(network, "network")
        return weights


def _last(first: int, count: int, length: int) -> np.ndarray:
    """Return the last `length` row numbers at each row from `first` on. Row 0 repeats."""
    return np.maximum(np.arange(first, count)[:, None] + np.arange(1 - length, 1), 0)


def _stretches(model: Model, example: Example) -> list[Stretch]:
    settings = model.settings
    key = (model.inputs, model.targets, settings.step, settings.horizon, settings.mains)
    if example not in _FRAMES or _FRAMES[example][0] != key:
        _FRAMES[example] = key, stretches(model, example)
    return _FRAMES[example][1]


def _known(stretch: Stretch) -> np.ndarray:
    """Mark the frames that give a result, and whose future is known."""
    return np.isfinite(stretch.change).all(axis=1) & (np.arange(len(stretch.times)) >= WARM_UP)


def _base(
    method: str, now: Array, past: Array, weights: Mapping[str, Any], settings: MsLstm.Settings
) -> Array:
    """Return what a learnt method's output is added to."""
    count = now.shape[1]
    if not settings.residual:
        return np.broadcast_to(weights["frame.mean"][:count], now.shape)
    return (
        now + classical.linear_rows(past, count) @ weights["ridge"] if method == "ms-lstm" else now
    )


def _series(
    method: str, front: FrontEnd, stretch: Stretch, weights: Weights, settings: MsLstm.Settings
) -> tuple[Array, Array, Array]:
    motion, spectra, _ = front.features(stretch.frames, weights)
    now, past = stretch.frames[:, : front.targets], motion[_last(0, len(motion), LAGS)]
    targets = now + stretch.change - _base(method, now, past, weights, settings)
    targets[~_known(stretch)] = np.nan
    return motion, spectra, targets


def _fit_classical(
    front: FrontEnd, learn: list[Stretch], check: list[Stretch], settings: MsLstm.Settings
) -> Weights:
    """Fit the scaling, ridge regression and, if they are wanted, SVR and k-NN."""
    frames, count = np.concatenate([stretch.frames for stretch in learn]), front.targets
    floor = 0.1 * frames[:, front.motion :].mean() if front.muscles else 0.0
    weights: Weights = {"emg_floor": np.array(floor or 1.0)}
    weights |= fit_scaling(front.logged(frames, weights["emg_floor"]), "frame")

    def rows(part: list[Stretch], linear: bool) -> classical.Rows:
        inputs, changes = [], []
        for stretch in part:
            motion, _, envelopes = front.features(stretch.frames, weights)
            past, known = motion[_last(0, len(motion), LAGS)], _known(stretch)
            if linear:
                inputs.append(classical.linear_rows(past, count)[known])
                changes.append(stretch.change[known])
            else:
                inputs.append(classical.kernel_rows(past, envelopes, count)[known])
                changes.append(_series("svr", front, stretch, weights, settings)[2][known])
        return np.concatenate(inputs), np.concatenate(changes)

    weights["ridge"] = classical.fit_ridge(rows(learn, True), rows(check, True))
    if settings.baselines:
        random = np.random.default_rng(settings.seed)
        weights |= classical.fit_kernels(rows(learn, False), rows(check, False), random)
    return weights
