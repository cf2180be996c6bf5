"""From the trials of a manifest to evenly sampled examples, and the channels a model uses."""

import hashlib
import logging
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np

from controllers.perception.model import ACTIVE, Example, Model, find_kind
from controllers.perception.storage import Signal
from robots.errors import InputError, suggest
from robots.interface import Array
from twin.formats import Channel, Trial, clock, read_manifest
from twin.formats.manifests import MANIFEST as MANIFEST
from twin.formats.manifests import unused_rules
from twin.safety.supervisor import State

_log = logging.getLogger(__name__)
_MOSTLY_GAPS = 10  # times a channel's samples that its gaps may hold


def read_trials(manifest: str | Path, kind: str) -> list[Trial]:
    """Read a manifest, the one in a folder, or the files that fit a pattern."""
    return read_manifest(manifest, labelled=find_kind(kind).classifies)


def choose_signals(model: Model, trial: Trial) -> Model:
    """Give a new model the inputs and targets that its settings pick from a trial."""
    settings = model.settings
    channels = _channels(trial, (*settings.inputs, *settings.targets))
    targets = _matching("targets", settings.targets, channels, trial)
    inputs = _matching("inputs", settings.inputs, channels, trial)
    if not settings.horizon and (both := [s.name for s in inputs if s in targets]):
        if len(both) == len(inputs):
            raise InputError(f"{both[0]} is both input and target; change inputs or targets")
        inputs = tuple(s for s in inputs if s not in targets)
    return replace(model, inputs=inputs, targets=targets)


def load_examples(
    model: Model, trials: Sequence[Trial], progress: Callable[[float], None] = lambda _: None
) -> list[Example]:
    """Read the model's inputs and targets from each trial, and refuse one that does not fit."""
    examples = []
    for trial in trials:
        examples.append(_example(model, trial))
        progress(len(examples) / len(trials))
    # A trained model refuses a trial that lacks its channels, so only a new one needs this.
    if not model.weights and (unused := unused_rules(trials)):
        _log.warning("%s, so that rule is not used", unused)
    return examples


def fingerprint(model: Model, example: Example) -> str:
    """Identify a trial by its samples, so that a renamed or exported copy is still known."""
    values = example.samples[model.inputs[0].name]
    values = np.nan_to_num(values[:2000])
    coarse = np.rint(30 * values / (np.abs(values).max() or 1.0) + 0.123) + 0.0
    return hashlib.sha256(coarse.tobytes() + f"{values.std():.3g}".encode()).hexdigest()[:12]


def _channels(trial: Trial, wanted: Iterable[str]) -> dict[str, Channel]:
    """Read a trial. A model or a setting may still ask for a muscle's EMG by its unit's kind."""
    channels = _until_exercise_ends(trial.channels())
    for pattern in wanted:
        kind = pattern.partition(".")[0]
        if kind in ("voltage", "signal") and not any(fnmatchcase(n, pattern) for n in channels):
            for name, channel in list(channels.items()):
                other = f"{kind}.{name.removeprefix('emg.')}"
                if name.startswith("emg.") and fnmatchcase(other, pattern):
                    channels[other] = replace(channel, name=other)
    return channels


def _until_exercise_ends(channels: dict[str, Channel]) -> dict[str, Channel]:
    """Drop a run's last yield, in which the person no longer does what the label says."""
    state = channels.get("safety.state")
    if state is None or state.values[-1] != State.YIELD:
        return channels
    end = state.times[np.argmax(state.values == State.YIELD)]
    return {
        name: replace(own, times=own.times[own.times <= end], values=own.values[own.times <= end])
        for name, own in channels.items()
    }


def _matching(
    key: str, patterns: Iterable[str], channels: Mapping[str, Channel], trial: Trial
) -> tuple[Signal, ...]:
    names: dict[str, None] = {}
    for pattern in patterns:
        found = [name for name in channels if fnmatchcase(name, pattern)]
        if not found and not set(pattern) & set("*?["):
            raise InputError(f"{trial.where}: no channel '{pattern}'; {suggest(pattern, channels)}")
        names |= dict.fromkeys(found)
    if patterns and not names:
        raise InputError(
            f"{trial.where}: no channel matches {key} = {list(patterns)}; it has "
            f"{_listed(channels)}. Name some with --set '{key}=[\"kind.name\"]'"
        )
    return tuple(Signal(name=n, unit=channels[n].unit, rate_hz=channels[n].rate) for n in names)


def _listed(names: Iterable[str]) -> str:
    names = list(names)
    return ", ".join(names[:12]) + (" and more" if len(names) > 12 else "")


def _example(model: Model, trial: Trial) -> Example:
    channels = _channels(trial, [signal.name for signal in (*model.inputs, *model.targets)])
    whose = f"the model '{model.name}'" if model.name else "the first trial"
    for signal in (*model.inputs, *model.targets):
        channel = channels.get(signal.name)
        if channel is None:
            alike = [name for name in channels if name.split(".")[0] == signal.name.split(".")[0]]
            problem = f"{signal.name}, and this trial has {_listed(alike or channels)}"
        elif signal.unit != channel.unit:
            problem = f"{signal.name} in {signal.unit}, and this trial has it in {channel.unit}"
        elif signal in model.inputs and not signal.same_rate(channel.rate):
            problem = f"{signal.name} at {signal.rate_hz:g} Hz, and this trial {channel.rate:g} Hz"
        else:
            continue
        raise InputError(
            f"{trial.where}: {whose} has {problem}; keep to trials from the same sensors"
        )
    names = dict.fromkeys(signal.name for signal in (*model.inputs, *model.targets))
    used = [channels[name] for name in (*names, ACTIVE) if name in channels]
    for channel in used:
        if not np.isfinite(channel.values).any():
            raise InputError(f"{trial.where}: {channel.name} has no values; remove the trial")
    start = max(channel.times[0] for channel in used)
    samples = {channel.name: _even(channel, start, trial) for channel in used}
    if not all(map(len, samples.values())):
        raise InputError(f"{trial.where}: its channels share no stretch of time; align the clocks")
    rates = {channel.name: channel.rate for channel in used}
    return Example(samples, rates, trial.person, trial.label, trial.file.name)


def _even(channel: Channel, start: float, trial: Trial) -> Array:
    """Return a channel's samples from `start` s on, at its rate, with NaN in its gaps."""
    times, rate = channel.times, channel.rate
    timing = clock.measure(times)
    if len(timing.jumps) or (times[-1] - times[0]) * rate > _MOSTLY_GAPS * len(times):
        at = times[timing.jumps[0] if len(timing.jumps) else np.diff(times).argmax()]
        raise InputError(
            f"{trial.where}: the clock of {channel.name} jumps after {at:g} s; cut the trial there"
        )
    if timing.even or channel.name.startswith("emg."):
        # Interpolating would blunt a fast signal, whose stamps jitter more than its sampling.
        lost = (np.rint(np.diff(times)[timing.gaps] * rate).astype(int) - 1).clip(0)
        values = np.insert(channel.values, np.repeat(timing.gaps + 1, lost), np.nan)
        return values[round((start - times[0]) * rate) :]
    grid = start + np.arange(max(0, int((times[-1] - start) * rate) + 1)) / rate
    values = np.interp(grid, times, channel.values)
    values[np.isin(np.searchsorted(times, grid) - 1, timing.gaps)] = np.nan
    return values
