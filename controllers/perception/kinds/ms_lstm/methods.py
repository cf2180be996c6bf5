"""What each learnt method reads, and what its output is added to. Training and live use alike."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from controllers.perception.kinds.ms_lstm.frames import FrontEnd
from controllers.perception.kinds.ms_lstm.settings import MsLstmSettings
from robots.interface import Array

DESIGNS = {"ms-lstm": "dueling", "ms-lstm-merged": "merged", "lstm": "single"}
"""The networks' designs, by method."""
LAGS = 8
"""Steps of motion that ridge regression looks back on."""

_ENVELOPE_WEIGHT = 0.25  # or sixteen envelopes would drown the motion in every distance


def method_inputs(
    method: str,
    front: FrontEnd,
    frames: Array,
    weights: Mapping[str, Any],
    settings: MsLstmSettings,
) -> tuple[Array, Array]:
    """Return a method's inputs (k, columns) and the angles (k, targets) that it corrects."""
    count = front.targets
    motion, spectra, envelopes = front.features(frames, weights)
    now, past = frames[:, :count], motion[last_rows(0, len(frames), LAGS)]
    if method == "ridge" or is_guided(method, settings):
        # The angles themselves are left out, so that the regression holds in any pose.
        rows = np.column_stack([past[:, :, count:].reshape(len(past), -1), np.ones(len(past))])
        guess = rows @ weights["ridge"] if "ridge" in weights else np.zeros_like(now)
        if method != "ridge":
            rows = np.concatenate([motion, guess / weights["ridge.miss"], spectra], axis=1)
        return rows, now + guess
    base = now if settings.residual else np.broadcast_to(weights["frame.mean"][:count], now.shape)
    if method in DESIGNS:
        return np.concatenate([motion, spectra], axis=1), base
    earlier = past[:, -3:-1, -count:].reshape(len(past), -1)
    return np.concatenate([motion, earlier, _ENVELOPE_WEIGHT * envelopes], axis=1), base


def is_guided(method: str, settings: MsLstmSettings) -> bool:
    """Tell whether a method starts from ridge regression's guess."""
    return method == "ms-lstm" and settings.residual


def last_rows(first: int, count: int, length: int) -> np.ndarray:
    """Return the last `length` row numbers at each row from `first` on. Row 0 repeats."""
    return np.maximum(np.arange(first, count)[:, None] + np.arange(1 - length, 1), 0)
