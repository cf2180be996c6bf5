"""Fitting the predictor and its baselines, or adapting it to one person."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from controllers.perception.features import fit_scaling
from controllers.perception.kinds.ms_lstm import classical
from controllers.perception.kinds.ms_lstm.classical import Rows
from controllers.perception.kinds.ms_lstm.frames import WARM_UP, FrontEnd, Stretch, stretches
from controllers.perception.kinds.ms_lstm.methods import DESIGNS, is_guided, method_inputs
from controllers.perception.kinds.ms_lstm.settings import MsLstmSettings
from controllers.perception.model import Example, Model
from controllers.perception.networks import export, parameters, restore, seeded_torch
from controllers.perception.storage import Weights
from robots import InputError


def fit(
    model: Model[MsLstmSettings],
    training: Sequence[Example],
    validation: Sequence[Example],
    progress: Callable[[float], None],
) -> Weights:
    """Return the weights. See `Decoder.fit`."""
    front, settings, adapting = FrontEnd(model), model.settings, bool(model.weights)
    learn, check = (
        [s for example in examples for s in stretches(model, example) if s.known.any()]
        for examples in (training, validation)
    )
    if not learn:
        least = (WARM_UP + 1) * settings.step + settings.horizon
        raise InputError(f"no trial lasts {least:g} s without a gap; give longer trials")
    methods = [method for method in DESIGNS if front.muscles or method != "ms-lstm-merged"]
    methods = methods if settings.baselines and not adapting else methods[:1]
    with seeded_torch(settings.seed):
        from controllers.perception.kinds.ms_lstm.networks import Streams, train

        weights = dict(model.weights) or _fit_classical(model, learn, check or learn)
        for n, method in enumerate(methods):
            guided = is_guided(method, settings)
            sizes = front.motion + guided * front.targets, front.muscles, front.targets
            network = Streams(DESIGNS[method], sizes, settings.hidden, settings.filters, guided)
            learning, checking = (_series(method, model, weights, part) for part in (learn, check))
            if adapting:
                restore(network, weights, "network")
            else:
                weights[f"{method}.scale"] = _size(_joined(learning)[1])
            for _, targets in learning + checking:
                targets /= weights[f"{method}.scale"]
            report = partial(lambda n, share: progress((n + share) / len(methods)), n)
            train(network, learning, checking, settings, adapting, report)
            state = np.zeros((1, sum(network.sizes)))
            weights[method] = export(network, learning[0][0][:1, None], state)
            weights[f"{method}.state"] = np.array(state.size)
            if not n:
                weights |= parameters(network, "network")
    return weights


def _fit_classical(
    model: Model[MsLstmSettings], learn: list[Stretch], check: list[Stretch]
) -> Weights:
    """Fit the scaling, ridge regression and, if they are wanted, SVR and k-NN."""
    front, frames = FrontEnd(model), np.concatenate([stretch.frames for stretch in learn])
    floor = 0.1 * frames[:, front.motion :].mean() if front.muscles else 0.0
    weights: Weights = {"emg_floor": np.array(floor or 1.0)}
    weights |= fit_scaling(front.logged(frames, weights["emg_floor"]), "frame")

    def rows(method: str) -> list[Rows]:
        return [_joined(_series(method, model, weights, part)) for part in (learn, check)]

    (inputs, changes), checking = rows("ridge")
    weights["ridge"] = classical.fit_ridge((inputs, changes), checking)
    weights["ridge.miss"] = _size(changes - inputs @ weights["ridge"])
    if model.settings.baselines:
        learning, checking = rows("svr")
        random = np.random.default_rng(model.settings.seed)
        weights |= classical.fit_kernels(learning, checking, random)
    return weights


def _series(
    method: str, model: Model[MsLstmSettings], weights: Weights, part: list[Stretch]
) -> list[Rows]:
    """Return each stretch's inputs, and what the method should give: NaN where that is unknown."""
    front, series = FrontEnd(model), []
    for stretch in part:
        inputs, base = method_inputs(method, front, stretch.frames, weights, model.settings)
        wanted = stretch.frames[:, : front.targets] + stretch.change - base
        series.append((inputs, np.where(stretch.known[:, None], wanted, np.nan)))
    return series


def _joined(series: list[Rows]) -> Rows:
    inputs, targets = (np.concatenate(part) for part in zip(*series, strict=True))
    known = np.isfinite(targets[:, 0])
    return inputs[known], targets[known]


def _size(misses: np.ndarray) -> np.ndarray:
    return np.array(2 * np.abs(misses).mean() or 1.0)
