"""Writing the manifests of a folder of exports, after reading each of them once."""

from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from robots.errors import InputError, suggest
from twin.formats.manifests import MANIFEST, Trial, find_trials, unused_rules, write_manifest
from twin.formats.naming import matches
from twin.formats.source import Options, listed
from twin.outputs import filling

TEST = "test.csv"


def make_manifests(
    patterns: Sequence[Path],
    out: Path,
    options: Options,
    hold_out: Sequence[str] = (),
    progress: Callable[[float], None] = lambda _: None,
) -> dict[str, Any]:
    """List the trials that fit patterns in a new folder, and return what they hold.

    Args:
        patterns: Patterns of file names, such as `exports/{person}_{label}_*.txt`.
        out: A new or empty folder.
        options: The import rules of all trials.
        hold_out: People or file names, with `*` and `?`, whose trials go to a second manifest.
        progress: Is told the share done.
    """
    trials = find_trials(patterns, options)
    held = _held_out(trials, hold_out)
    with filling(out):
        channels: Counter[tuple[str, str, float]] = Counter()
        owners: dict[str, set[str]] = {}
        for done, trial in enumerate(trials, 1):
            for channel in trial.channels().values():
                channels[channel.name, channel.unit, float(f"{channel.rate:.4g}")] += 1
                owners.setdefault(channel.name, set()).add(trial.where)
            progress(done / len(trials))
        if unused := unused_rules(trials):
            raise InputError(f"{unused}; the channels are {listed(list(owners), 20)}")
        write_manifest(out / MANIFEST, [t for t in trials if t not in held], options)
        if held:
            write_manifest(out / TEST, held, options)
    lacking = [
        f"{name} is not in {listed([t.file.name for t in trials if t.where not in found], 2)}"
        for name, found in owners.items()
        if len(found) < len(trials)
    ]
    return {
        "manifest": out / MANIFEST,
        "test": out / TEST if held else None,
        "trials": len(trials),
        "held_out_trials": len(held),
        "people": dict(Counter(trial.person for trial in trials)),
        "labels": dict(Counter(trial.label for trial in trials if trial.label)),
        "channels": [
            {"name": name, "unit": unit, "rate_hz": rate, "trials": count}
            for (name, unit, rate), count in channels.items()
        ],
        "warnings": [
            f"trials differ in their channels, which --rename or --skip mends: {listed(lacking)}"
        ]
        * bool(lacking),
    }


def _held_out(trials: Sequence[Trial], patterns: Sequence[str]) -> list[Trial]:
    chosen: set[Path] = set()
    for pattern in patterns:
        files = {trial.file for trial in trials if matches(pattern, trial.person, trial.file.name)}
        if not files:
            hint = suggest(pattern, [trial.person for trial in trials])
            raise InputError(f"--hold-out: no person or file matches '{pattern}'; {hint}")
        chosen |= files
    if len(chosen) == len(trials):
        raise InputError("--hold-out leaves no trial to train on; name fewer")
    return [trial for trial in trials if trial.file in chosen]
