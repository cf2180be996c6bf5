"""The network of LSTM-KF, in torch. Only training imports this."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor, nn

from controllers.perception.kinds.lstm_kf.front import LstmKfSettings

_DENSE = 32
_WARM = 0.4  # share of a window's frames that only fill the LSTM's memory


class TorqueNetwork(nn.Module):
    """An LSTM, and two dense layers with dropout between them."""

    def __init__(self, features: int, targets: int, settings: LstmKfSettings) -> None:
        super().__init__()
        self.lstm = nn.LSTM(features, settings.hidden, batch_first=True)
        self.head = nn.Sequential(
            nn.Linear(settings.hidden, _DENSE),
            nn.ReLU(),
            nn.Dropout(settings.dropout),
            nn.Linear(_DENSE, targets),
        )

    def forward(self, frames: Tensor) -> Tensor:
        """Take z-scored frames (batch, frames, features) to the last one's (batch, targets)."""
        return self.head(self.lstm(frames)[0][:, -1])


def optimise(
    network: TorqueNetwork,
    draw: Callable[[], tuple[np.ndarray, np.ndarray]],
    updates: int,
    learning_rate: float,
    progress: Callable[[float], None],
) -> None:
    """Train on batches of frames and their targets (batch, frames, targets), NaN where unknown.

    Every frame after the first few is a lesson, not the last alone, which trains many times
    faster for the same network.
    """
    optimiser = torch.optim.Adam(network.parameters(), learning_rate)
    network.train()
    for update in range(updates):
        share = update / updates
        optimiser.param_groups[0]["lr"] = learning_rate * min(0.1 + 18 * share, 1 - share)
        frames, targets = (torch.as_tensor(array, dtype=torch.float32) for array in draw())
        first = int(_WARM * frames.shape[1])
        given, true = network.head(network.lstm(frames)[0][:, first:]), targets[:, first:]
        known = true.isfinite()
        optimiser.zero_grad()
        nn.functional.smooth_l1_loss(given[known], true[known], beta=0.3).backward()
        nn.utils.clip_grad_norm_(network.parameters(), 1.0)
        optimiser.step()
        progress(share)
    network.eval()
