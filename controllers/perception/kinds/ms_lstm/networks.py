"""The thesis's three networks, and training them. Only training imports this."""

import copy
from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor, nn

from controllers.perception.kinds.ms_lstm.frames import BANDS
from controllers.perception.kinds.ms_lstm.settings import MsLstmSettings

Series = tuple[np.ndarray, np.ndarray]
"""Inputs (k, columns) in their order, and targets (k, j), which are NaN where unknown."""

_WIDTH = BANDS // 4  # of a spectrum after two poolings
_RUN = 48  # steps through which a network that carries its state is trained
_BATCH_STEPS = 1500
_ADAPTING_RATE = 0.2
_MAGNIFY = 8.0


class Streams(nn.Module):
    """One LSTM over all inputs ("single"), or a stream each for motion and for EMG.

    "merged" joins the two streams in dense layers. "dueling" adds the motion stream's value to
    the EMG stream's stimulation. A `guided` network's motion ends with a linear predictor's guess,
    which it also learns to scale: down to nothing at rest, and up as a movement begins. Its
    stimulation sees the motion too, since the same EMG means different things in different poses.
    """

    def __init__(
        self, design: str, sizes: tuple[int, int, int], hidden: int, filters: int, guided: bool
    ) -> None:
        """Take the numbers of motion columns, EMG channels and targets as `sizes`."""
        super().__init__()
        motion, muscles, targets = sizes
        self.design = design if muscles else "single"
        single, cells = self.design == "single", 4 * filters
        self.columns, self.guesses = motion + single * muscles * BANDS, guided * targets
        self.lstm = nn.LSTM((1 + guided) * self.columns, hidden, batch_first=True)
        targets += self.guesses
        self.sizes = [hidden, hidden] + [cells * _WIDTH] * (0 if single else 2)
        self.value = _dense(hidden + (self.design == "merged") * cells * _WIDTH, hidden, targets)
        if not single:
            widths = (muscles, filters, filters, 2 * filters, 2 * filters)
            self.encoder = nn.ModuleList(nn.Conv1d(a, b, 3, padding=1) for a, b in pairwise(widths))
            self.drive = nn.Conv1d(2 * filters, 4 * cells, 3, padding=1)
            self.recurrence = nn.Conv1d(cells, 4 * cells, 3, padding=1, bias=False)
        if self.design == "dueling":
            self.stimulation = _dense(guided * hidden + cells * _WIDTH, hidden, targets)

    def forward(self, inputs: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        """Map motion and flat spectra (batch, steps, columns) to outputs and the next state."""
        hidden, cell, *muscle_state = state.split(self.sizes, dim=1)
        motion = inputs[..., : self.columns]
        guess = motion[..., -self.guesses :]
        if self.guesses:
            # Slow movements are a hundredth of quick ones, and would be lost beside them.
            motion = torch.cat([motion, motion.sign() * (_MAGNIFY * motion.abs() + 1).log()], dim=2)
        moved, (hidden, cell) = self.lstm(motion, (hidden[None].contiguous(), cell[None]))
        if self.design == "single":
            outputs = self.value(moved)
        else:
            felt, muscle_state = self._feel(inputs[..., self.columns :], *muscle_state)
            if self.design == "merged":
                outputs = self.value(torch.cat([moved, felt], dim=2))
            else:
                felt = torch.cat([moved, felt], dim=2) if self.guesses else felt
                outputs = self.value(moved) + self.stimulation(felt)
        if self.guesses:
            outputs = outputs[..., : self.guesses] + outputs[..., self.guesses :] * guess
        return outputs, torch.cat([hidden[0], cell[0], *muscle_state], dim=1)

    def freeze_early_layers(self) -> None:
        """Keep the convolutions and the motion's LSTM as they are."""
        self.lstm.requires_grad_(False)
        if self.design != "single":
            self.encoder.requires_grad_(False)

    def _feel(self, spectra: Tensor, hidden: Tensor, cell: Tensor) -> tuple[Tensor, list[Tensor]]:
        """Run the convolutions along frequency, and the ConvLSTM along time."""
        steps, cells, width, outputs = spectra.shape[1], self.recurrence.in_channels, BANDS, []
        for n, convolution in enumerate(self.encoder):
            assert isinstance(convolution, nn.Conv1d)
            spectra = nn.functional.linear(spectra, *_unrolled(convolution, width)).relu()
            if n % 2:
                pairs = spectra.reshape(-1, steps, convolution.out_channels, width)
                width //= 2
                spectra = torch.maximum(pairs[..., : 2 * width : 2], pairs[..., 1::2]).flatten(2)
        drives = nn.functional.linear(spectra, *_unrolled(self.drive, _WIDTH))
        recurrence = _unrolled(self.recurrence, _WIDTH)[0].T
        for drive in drives.unbind(1):
            gates = torch.addmm(drive, hidden, recurrence)
            enter, keep, leave, _ = gates.sigmoid().split(cells * _WIDTH, dim=1)
            cell = keep * cell + enter * gates[:, 3 * cells * _WIDTH :].tanh()
            hidden = leave * cell.tanh()
            outputs.append(hidden)
        return torch.stack(outputs, dim=1), [hidden, cell]


def _unrolled(convolution: nn.Conv1d, width: int) -> tuple[Tensor, Tensor | None]:
    """Return a convolution as a dense layer's weight and bias: on so few bands, that is faster."""
    taps = np.array([np.eye(width, k=shift) for shift in (-1, 0, 1)], dtype=np.float32)
    weight = convolution.weight @ torch.from_numpy(taps.reshape(3, -1))
    outputs, inputs = convolution.out_channels, convolution.in_channels
    weight = weight.reshape(outputs, inputs, width, width).transpose(1, 2)
    bias = convolution.bias
    spread = None if bias is None else bias[:, None].expand(outputs, width).flatten()
    return weight.reshape(outputs * width, inputs * width), spread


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
    settings: MsLstmSettings,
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
        self._window, self._lengths = window, [len(inputs) for inputs, _ in series]
        if series:
            inputs, targets = (np.concatenate(part) for part in zip(*series, strict=True))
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
