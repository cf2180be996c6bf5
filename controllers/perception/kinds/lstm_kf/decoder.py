"""LSTM-KF, live."""

from collections.abc import Callable, Sequence

from controllers.perception.features import scaled
from controllers.perception.kinds.lstm_kf import fitting
from controllers.perception.kinds.lstm_kf.front import Frames, LstmKfSettings
from controllers.perception.kinds.lstm_kf.kalman import NOISE_RATIO, Kalman
from controllers.perception.model import Decoder, Example, Model, Samples
from controllers.perception.networks import Network
from controllers.perception.storage import Weights
from robots.interface import Array


class LstmKf(Decoder[LstmKfSettings]):
    """Estimates torque. Its baselines are the network without the filter, and ridge regression."""

    Settings = LstmKfSettings
    classifies = False
    baselines = ("lstm", "ridge")
    fixed = ("window", "frame_rate", "hidden", "band")

    def __init__(self, model: Model[LstmKfSettings], method: str) -> None:
        super().__init__(model, method)
        self._frames = Frames(model)
        self._network = None if method == "ridge" else Network(model.weights["network"])
        self._kalman = Kalman(model.weights[NOISE_RATIO])

    @classmethod
    def fit(
        cls,
        model: Model[LstmKfSettings],
        training: Sequence[Example],
        validation: Sequence[Example],
        progress: Callable[[float], None],
    ) -> Weights:
        """Train the network on `training`, and tune the filter on `validation`."""
        return fitting.fit(model, training, validation, progress)

    @classmethod
    def refit(
        cls, model: Model[LstmKfSettings], tuned: Weights, trials: Sequence[Example]
    ) -> Weights:
        """Go on training on all trials."""
        return fitting.refit(model, tuned, trials)

    def decode(self, new: Samples) -> Array | None:
        """Estimate the targets at the end of these samples."""
        weights, frames = self.model.weights, self._frames.push(new)
        if frames is None:
            self._kalman = Kalman(weights[NOISE_RATIO])  # after a gap, its state is out of date
            return None
        if self._network is None:
            row = scaled(self._frames.lagged(frames), weights, "ridge")
            return row @ weights["ridge.slopes"] + weights["ridge.offsets"]
        estimate = self._network(scaled(frames, weights, "frames")[None])[0][0].astype(float)
        if self.method != "lstm":
            estimate = self._kalman(estimate)
        return estimate * weights["targets.scale"] + weights["targets.mean"]
