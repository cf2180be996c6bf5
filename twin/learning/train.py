"""Training a model: split by trial, fit, score on what was held out, and store."""

import logging
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import Any, get_origin

import numpy as np

from controllers.perception import Decoder, Example, Model, load_model
from controllers.perception.model import find_kind
from robots import InputError
from twin.learning.evaluate import match_labels, score
from twin.learning.examples import choose_signals, fingerprint, load_examples, read_trials
from twin.learning.kinds import kind_name
from twin.outputs import filling

_log = logging.getLogger(__name__)


def train(
    kind: str | type[Decoder],
    manifest: str | Path,
    out: str | Path,
    settings: Mapping[str, Any] | None = None,
    *,
    base: str | Path | None = None,
    progress: Callable[[float], None] = lambda _: None,
) -> Model:
    """Train a model on the trials of a manifest, and store it.

    Args:
        kind: Such as `pso-svm`; or your own `Decoder`, as a class or as `file.py:Class`.
        manifest: The data set.
        out: A new or empty folder.
        settings: Changes to the kind's settings.
        base: A shipped model's name or a model folder, to adapt to these trials.
        progress: Is told the share done.
    """
    kind = kind_name(kind)
    if base is None:
        model = draft(kind, settings)
    else:
        model = load_model(base, kind)
        inherited = model.settings.model_dump(exclude=set(model.settings.about_the_data))
        changed = draft(kind, inherited | dict(settings or {})).settings
        for key in ("inputs", "targets", "horizon", "preset", *find_kind(kind).fixed):
            if getattr(changed, key, None) != getattr(model.settings, key, None):
                raise InputError(f"{key} cannot change in an adapted model; drop it, or --from")
        model = replace(model, settings=changed)
    trials = read_trials(manifest, kind)
    with filling(Path(out)):
        if base is None:
            model = choose_signals(model, trials[0])
        examples = load_examples(model, trials, lambda share: progress(0.15 * share))
        fit_model(model, examples, lambda share: progress(0.15 + 0.85 * share)).save(Path(out))
    return load_model(Path(out))


def draft(kind: str, settings: Mapping[str, Any] | None = None) -> Model:
    """Return an untrained model with these settings, and as yet no inputs or targets."""
    schema = find_kind(kind).Settings
    table = dict(settings or {})
    for key, field in schema.model_fields.items():
        if isinstance(table.get(key), str) and get_origin(field.annotation) is tuple:
            table[key] = [part.strip(" '\"") for part in table[key].strip("[]").split(",")]
    parsed = schema.parse(table)
    if bool(parsed.targets) == find_kind(kind).classifies:
        wanted = "learns the manifest's labels" if parsed.targets else "needs some"
        raise InputError(f"targets = {list(parsed.targets)}: {kind} {wanted}; leave it as it is")
    return Model(kind, parsed, ())


def fit_model(
    model: Model, examples: Sequence[Example], progress: Callable[[float], None] = lambda _: None
) -> Model:
    """Train a model that has its settings, inputs and targets. One with weights is adapted."""
    kind = find_kind(model.kind)
    prints = [fingerprint(model, example) for example in examples]
    if kind.classifies and model.weights:
        examples = match_labels(model, examples)
    elif kind.classifies:
        model = replace(model, classes=tuple(sorted({str(e.label) for e in examples})))
        if len(model.classes) < 2:
            raise InputError(f"every trial is a '{model.classes[0]}'; add trials of another label")
    held = split(model, examples, prints)
    training = [e for e, out in zip(examples, held, strict=True) if not out]
    validation = [e for e, out in zip(examples, held, strict=True) if out]
    if not validation and model.settings.validation:
        _log.warning(
            "too few trials to hold any out, so the model is neither tuned nor scored; record at "
            "least two%s",
            " of each label" if kind.classifies else "",
        )
    tuned = kind.fit(model, training, validation, lambda share: progress(0.85 * share))
    scores = score(replace(model, weights=tuned), validation).summary() if validation else {}
    weights = kind.refit(model, tuned, examples)
    earlier = model.training
    origin = {
        "trials": len(examples),
        "held_out_trials": len(validation),
        "duration_s": round(sum(example.duration for example in examples), 1),
        "people": sorted({example.person for example in examples}),
        "adapted_from": model.digest and {"name": Path(model.name).name, "digest": model.digest},
        "fingerprints": " ".join(sorted({*prints, *earlier.get("fingerprints", "").split()})),
        "version": version("rehab-twin"),
    }
    progress(1.0)
    training_record = {key: value for key, value in origin.items() if value != ""}
    return replace(model, weights=weights, training=training_record, scores=scores, name="")


def split(model: Model, examples: Sequence[Example], prints: Sequence[str]) -> list[bool]:
    """Choose the trials to hold out. Every label stays in training, and copies stay together."""
    settings, random = model.settings, np.random.default_rng(model.settings.seed)
    by_person = settings.split == "person"
    units = [example.person for example in examples] if by_person else list(prints)
    if by_person and len(set(units)) < 2:
        raise InputError("split = 'person' needs two people or more; use split = 'trial'")
    strata: defaultdict[str | None, dict[str, None]] = defaultdict(dict)
    for unit, example in zip(units, examples, strict=True):
        strata[None if by_person else example.label][unit] = None
    if not model.classes and all(len(members) == 1 for members in strata.values()):
        strata = defaultdict(dict, {None: dict.fromkeys(units)})
    held: set[str] = set()
    for members in strata.values():
        count = max(round(settings.validation * len(members)), settings.validation > 0)
        held.update(random.permutation(list(members))[: min(count, len(members) - 1)])
    kept = {e.label for e, unit in zip(examples, units, strict=True) if unit not in held}
    return [
        unit in held and (example.label in kept or not model.classes)
        for example, unit in zip(examples, units, strict=True)
    ]
