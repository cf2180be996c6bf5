"""The thesis's three networks, and training them. Only training imports this."""

import copy
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np
import torch
from torch import Tensor, nn

from controllers.perception.kinds.ms_lstm.frames import BANDS

if TYPE_CHECKING:
    from controllers.perception.kinds.ms_lstm.decoder import MsLstm

Series = tuple[np.ndarray, np.ndarray, np.ndarray]
"""Motion (k, m), spectra (k, muscles, BANDS) and targets (k, j), which are NaN where unknown."""

_WIDTH = BANDS // 4  # of a spectrum after two poolings
_RUN = 48  # steps through which a network that carries its state is trained
_BATCH_STEPS = 1500
_ADAPTING_RATE = 0.2


class Streams(nn.Module):
    """One LSTM over all inputs ("single"), or a stream each for motion and for EMG.

    "merged" joins the two streams in dense layers. "dueling" adds the motion stream's value to
    the EMG stream's stimulation.
    """

    def __init__(
        self, design: str, motion: int, muscles: int, targets: int, hidden: int, filters: int
    ) -> None:
        super().__init__()
        self.design = design if muscles else "single"
        single, cells = self.design == "single", 4 * filters
        self.lstm = nn.LSTM(motion + single * muscles * BANDS, hidden, batch_first=True)
        self.sizes = [hidden, hidden] + [cells * _WIDTH] * (0 if single else 2)
        self.value = _dense(hidden + (design == "merged") * cells * _WIDTH, hidden, targets)
        if not single:
            self.encoder = nn.Sequential(*_block(muscles, filters), *_block(filters, 2 * filters))
            self.drive = nn.Conv1d(2 * filters, 4 * cells, 3, padding=1)
            self.recurrence = nn.Conv1d(cells, 4 * cells, 3, padding=1, bias=False)
        if self.design == "dueling":
            self.stimulation = _dense(cells * _WIDTH, hidden, targets)

    def forward(self, inputs: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        """Map motion and flat spectra (batch, steps, columns) to outputs and the next state."""
        hidden, cell, *muscle_state = state.split(self.sizes, dim=1)
        motion = inputs[..., : self.lstm.input_size]
        moved, (hidden, cell) = self.lstm(motion, (hidden[None].contiguous(), cell[None]))
        if self.design == "single":
            return self.value(moved), torch.cat([hidden[0], cell[0]], dim=1)
        felt, muscle_state = self._feel(inputs[..., self.lstm.input_size :], *muscle_state)
        state = torch.cat([hidden[0], cell[0], *muscle_state], dim=1)
        if self.design == "merged":
            return self.value(torch.cat([moved, felt], dim=2)), state
        return self.value(moved) + self.stimulation(felt), state

    def freeze_early_layers(self) -> None:
        """Keep the convolutions and the motion's LSTM as they are."""
        self.lstm.requires_grad_(False)
        if self.design != "single":
            self.encoder.requires_grad_(False)

    def _feel(self, spectra: Tensor, hidden: Tensor, cell: Tensor) -> tuple[Tensor, list[Tensor]]:
        """Run the convolutions along frequency, and the ConvLSTM along time."""
        steps, cells = spectra.shape[1], self.recurrence.in_channels
        encoded = self.encoder(spectra.reshape(-1, spectra.shape[2] // BANDS, BANDS))
        drives = self.drive(encoded).reshape(-1, steps, 4 * cells * _WIDTH)
        # On so few bands the convolution is several times faster written out as one matrix.
        basis = torch.eye(cells * _WIDTH).reshape(-1, cells, _WIDTH)
        recurrence, outputs = self.recurrence(basis).flatten(1), []
        for drive in drives.unbind(1):
            gates = torch.addmm(drive, hidden, recurrence)
            enter, keep, leave, _ = gates.sigmoid().split(cells * _WIDTH, dim=1)
            cell = keep * cell + enter * gates[:, 3 * cells * _WIDTH :].tanh()
            hidden = leave * cell.tanh()
            outputs.append(hidden)
        return torch.stack(outputs, dim=1), [hidden, cell]


def _block(inputs: int, filters: int) -> list[nn.Module]:
    convolutions = (nn.Conv1d(size, filters, 3, padding=1) for size in (inputs, filters))
    return [*(layer for each in convolutions for layer in (each, nn.ReLU())), nn.MaxPool1d(2)]


def _dense(inputs: int, hidden: int, outputs: int) -> nn.Module:
    last = nn.Linear(hidden, outputs)
    nn.init.zeros_(last.weight)
    nn.init.zeros_(last.bias)
    layers = nn.Linear(inputs, hidden), nn.ReLU(), nn.Linear(hidden, hidden), nn.ReLU()
    return nn.Sequential(*layers, last)


def train(
    network: Streams,
    training: Sequence[Series],
    validation: Sequence[Series],
    settings: "MsLstm.Settings",
    adapting: bool,
    progress: Callable[[float], None],
) -> None:
    """Train with Adam, and keep the epoch that validates best."""
    if adapting:
        network.freeze_early_layers()
    random, windowed = np.random.default_rng(settings.seed), settings.window > 0
    learning, checking = _Runs(training, settings.window), _Runs(validation, settings.window)
    checks = checking.draw(random) if validation else None
    rate = settings.learning_rate * (_ADAPTING_RATE if adapting else 1.0)
    optimiser = torch.optim.Adam([p for p in network.parameters() if p.requires_grad], rate)

    def loss(runs: "_Runs", rows: np.ndarray) -> Tensor:
        inputs, targets = runs.inputs[rows], runs.targets[rows]
        outputs, _ = network(inputs, torch.zeros(len(rows), sum(network.sizes)))
        errors = (outputs - targets.nan_to_num())[:, -1 if windowed else 0 :]
        errors = errors * targets[:, -1 if windowed else 0 :].isfinite()
        return (errors.square() if settings.loss == "squared" else errors.abs()).mean()

    def batches(rows: np.ndarray) -> list[np.ndarray]:
        return np.array_split(rows, min(len(rows), -(-rows.size // _BATCH_STEPS)))

    least, best = np.inf, network.state_dict()
    for epoch in range(settings.epochs + 1):
        if checks is not None:
            with torch.no_grad():
                error = sum(len(rows) * float(loss(checking, rows)) for rows in batches(checks))
            if error < least:
                least, best = error, copy.deepcopy(network.state_dict())
        if epoch == settings.epochs:
            break
        if settings.anneal:
            optimiser.param_groups[0]["lr"] = rate * (1 - epoch / settings.epochs)
        for rows in batches(learning.draw(random)):
            optimiser.zero_grad()
            loss(learning, rows).backward()
            nn.utils.clip_grad_norm_(network.parameters(), 1.0)
            optimiser.step()
        progress((epoch + 1) / settings.epochs)
    network.load_state_dict(best)


class _Runs:
    """All series end to end, from which runs of steps are drawn by their row numbers."""

    def __init__(self, series: Sequence[Series], window: int) -> None:
        self._window, self._lengths = window, [len(motion) for motion, _, _ in series]
        if series:
            motion, spectra, targets = (np.concatenate(part) for part in zip(*series, strict=True))
            inputs = np.column_stack([motion, spectra.reshape(len(motion), -1)])
            # A last row without a target fills up the runs that are too short.
            self.inputs = torch.tensor(np.vstack([inputs, 0 * inputs[:1]]), dtype=torch.float32)
            filled = np.vstack([targets, np.nan * targets[:1]])
            self.targets = torch.tensor(filled, dtype=torch.float32)

    def draw(self, random: np.random.Generator) -> np.ndarray:
        """Return one epoch's runs in random order, (runs, steps)."""
        runs, first = [], 0
        for length in self._lengths:
            if self._window:
                rows = (np.arange(length)[:, None] + np.arange(1 - self._window, 1)).clip(0)
            else:
                shift = random.integers(_RUN) if length > _RUN else 0
                starts = np.arange(-shift, length, _RUN).clip(0, max(0, length - _RUN))
                rows = starts[:, None] + np.arange(_RUN)
            runs.append(np.where(rows < length, first + rows, -1))
            first += length
        return random.permutation(np.concatenate(runs))
