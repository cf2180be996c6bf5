"""Training LSTM-KF and its ridge baseline."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from controllers.perception.features import fit_scaling, scaled
from controllers.perception.kinds.lstm_kf.front import Frames, LstmKfSettings
from controllers.perception.kinds.lstm_kf.kalman import NOISE_RATIO, fit_noise_ratio
from controllers.perception.model import Example, Model
from controllers.perception.networks import Network, export, parameters, restore, seeded_torch
from controllers.perception.storage import Weights
from robots import InputError
from robots.interface import Array

_GENTLE = 1 / 3  # of the learning rate, for a network that has learnt already
_REFIT = 1 / 3  # of the updates
_JUDGED_TRIALS = 12


def fit(
    model: Model[LstmKfSettings],
    training: Sequence[Example],
    validation: Sequence[Example],
    progress: Callable[[float], None],
) -> Weights:
    """Train the network on `training`, and tune the Kalman filter on `validation`."""
    weights = _train(model, model.weights, training, 1.0, progress)
    network, trials = Network(weights["network"]), []
    judged = validation or training
    for frames, targets in _windows(model, judged[:: math.ceil(len(judged) / _JUDGED_TRIALS)]):
        blocks = np.array_split(scaled(frames, weights, "frames"), math.ceil(len(frames) / 512))
        measured = np.concatenate([network(block)[0] for block in blocks])
        trials.append((measured, scaled(targets[:, -1], weights, "targets")))
    return weights | {NOISE_RATIO: fit_noise_ratio(trials)}


def refit(model: Model[LstmKfSettings], tuned: Weights, trials: Sequence[Example]) -> Weights:
    """Go on training, briefly, with the held-out trials too."""
    return tuned | _train(model, tuned, trials, _REFIT, lambda _: None)


def _train(
    model: Model[LstmKfSettings],
    start: Mapping[str, Any],
    examples: Sequence[Example],
    share: float,
    progress: Callable[[float], None],
) -> Weights:
    settings, front = model.settings, Frames(model)
    frames, targets = map(np.concatenate, zip(*_windows(model, examples), strict=True))
    weights = _fit_ridge(front.lagged(frames), targets[:, -1])
    if start:
        weights |= {k: v for k, v in start.items() if k.startswith(("frames.", "targets."))}
    else:
        weights |= fit_scaling(frames[:, -1].astype(float), "frames")
        weights |= fit_scaling(targets[:, -1], "targets")
    random = np.random.default_rng(settings.seed)

    def draw() -> tuple[Array, Array]:
        chosen = random.integers(len(frames), size=settings.batch)
        batch = frames[chosen]
        gains = random.normal(0, settings.gain_spread, (len(batch), 1, front.emg_channels))
        batch[..., : front.emg_channels] *= np.exp(gains)
        return scaled(batch, weights, "frames"), scaled(targets[chosen], weights, "targets")

    passes = (settings.epochs or 0) * len(frames) / settings.batch
    updates = math.ceil(share * (passes or settings.updates))
    with seeded_torch(settings.seed):
        from controllers.perception.kinds.lstm_kf.network import TorqueNetwork, optimise

        network = TorqueNetwork(frames.shape[2], targets.shape[2], settings)
        if start:
            restore(network, start, "network")
        optimise(
            network, draw, updates, settings.learning_rate * (_GENTLE if start else 1), progress
        )
        return weights | parameters(network, "network") | {"network": export(network, frames)}


def _windows(
    model: Model[LstmKfSettings], examples: Sequence[Example]
) -> list[tuple[Array, Array]]:
    """Return each trial's frames (m, frames, features) and their targets (m, frames, targets)."""
    found = []
    for example in examples:
        front = Frames(model)
        times, frames = example.run(model, front.push)
        if len(times):
            targets = example.targets(model, (times[:, None] - front.ages).ravel())
            targets = targets.reshape(len(times), len(front.ages), -1)
            known = np.isfinite(targets[:, -1]).all(axis=1)
            if known.any():
                found.append((frames[known], targets[known]))
    if not found:
        raise InputError(
            f"{examples[0].name} and its like have no whole window of {model.settings.window:g} s "
            "with a target; give longer trials, or lower --set window"
        )
    return found


def _fit_ridge(rows: Array, targets: Array) -> Weights:
    weights = fit_scaling(rows, "ridge")
    x, offsets = scaled(rows, weights, "ridge"), targets.mean(axis=0)
    slopes = np.linalg.solve(x.T @ x + np.eye(x.shape[1]), x.T @ (targets - offsets))
    return weights | {"ridge.slopes": slopes, "ridge.offsets": offsets}
