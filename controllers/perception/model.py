"""A trained model, and the decoder of its kind: its settings, how it learns, and how it runs."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, ClassVar, Generic, Literal

import numpy as np
from pydantic import Field, model_validator
from typing_extensions import TypeVar

import robots
from controllers.perception.own_kinds import own_kind
from controllers.perception.storage import (
    CARD,
    FORMAT,
    Card,
    Signal,
    Weights,
    read_card,
    read_weights,
    write_weights,
)
from robots.errors import InputError, suggest
from robots.interface import Array
from robots.settings import import_class

Samples = Mapping[str, Array]
"""Samples (k,) by channel. Live, k differs from call to call and between sensors, and may be 0."""

ACTIVE = "phase.active"
"""A trial that has this channel shows its class only while the channel is not 0."""

_KINDS = {
    "ms-lstm": "controllers.perception.kinds.ms_lstm.decoder:MsLstm",
    "ar-svm": "controllers.perception.kinds.ar_svm:ArSvm",
    "pso-svm": "controllers.perception.kinds.pso_svm.decoder:PsoSvm",
    "lstm-kf": "controllers.perception.kinds.lstm_kf.decoder:LstmKf",
    "intensity-dnn": "controllers.perception.kinds.intensity_dnn:IntensityDnn",
    "nmf-elm": "controllers.perception.kinds.nmf_elm.decoder:NmfElm",
}

KindSettings = TypeVar(
    "KindSettings", bound="Decoder.Settings", default="Decoder.Settings", covariant=True
)


@dataclass(frozen=True, eq=False)
class Model(Generic[KindSettings]):
    """What a decoder needs, and where it came from.

    Attributes:
        kind: Its kind's name, such as `pso-svm`.
        settings: That kind's `Settings`.
        inputs: The channels it reads.
        classes: What a classifier tells apart; empty otherwise.
        targets: What a regression estimates; empty otherwise.
        weights: What `Decoder.fit` returned.
        training: The data it learnt from.
        scores: Its scores on the trials that were held out of training.
        name: The shipped name or the folder that it was loaded by.
        digest: Identifies the stored files.
    """

    kind: str
    settings: KindSettings
    inputs: tuple[Signal, ...]
    classes: tuple[str, ...] = ()
    targets: tuple[Signal, ...] = ()
    weights: Mapping[str, Any] = field(default_factory=dict)
    training: Mapping[str, Any] = field(default_factory=dict)
    scores: Mapping[str, Any] = field(default_factory=dict)
    name: str = ""
    digest: str = ""

    def select(self, pattern: str) -> tuple[Signal, ...]:
        """Return the inputs whose names match a pattern such as `emg.*`."""
        return tuple(signal for signal in self.inputs if fnmatchcase(signal.name, pattern))

    def decoder(self, method: str | None = None) -> "Decoder":
        """Return a fresh decoder: the model itself, or one of its `Decoder.methods`."""
        kind = find_kind(self.kind)
        methods = kind.methods(self)
        if method is not None and method not in methods:
            raise InputError(f"{self.kind} has no method '{method}'; {suggest(method, methods)}")
        return kind(self, method or methods[0])

    def save(self, folder: Path) -> None:
        """Write the model into an existing folder. Equal models give equal bytes."""
        card = Card(
            format=FORMAT,
            kind=self.kind,
            inputs=self.inputs,
            classes=self.classes,
            targets=self.targets,
            settings=self.settings.model_dump(mode="json"),
            training=dict(self.training),
            scores=dict(self.scores),
            files=write_weights(self.weights, folder),
        )
        (folder / CARD).write_text(card.model_dump_json(indent=1) + "\n", encoding="utf-8")


@dataclass(frozen=True, eq=False)
class Example:
    """One trial. Every channel is evenly sampled and starts at time 0.

    Attributes:
        samples: Each input's and target's samples, (n,). A missing one is NaN.
        rates: Each channel's sampling rate, Hz.
        person: Whose trial it is.
        label: Its class, for a classifier.
        name: Its file, for reports.
    """

    samples: Samples
    rates: Mapping[str, float]
    person: str = ""
    label: str | None = None
    name: str = ""

    @property
    def duration(self) -> float:
        """How long all channels last, s."""
        return min(len(values) / self.rates[name] for name, values in self.samples.items())

    def steps(self, model: Model) -> Iterator[tuple[float, Samples]]:
        """Play the model's inputs as the loop would: each step's end (s), and its new samples."""
        step = model.settings.step
        times = step * np.arange(int(self.duration / step + 1e-6) + 1)
        cuts = [
            (s.name, self.samples[s.name], np.ceil(times * self.rates[s.name] - 1e-6).astype(int))
            for s in model.inputs
        ]
        for k in range(1, len(times)):
            yield float(times[k]), {name: all_[at[k - 1] : at[k]] for name, all_, at in cuts}

    def run(self, model: Model, push: Callable[[Samples], Array | None]) -> tuple[Array, Array]:
        """Play the trial through live code: the times (m,) and results (m, ...) that it gave."""
        results = [(t, out) for t, new in self.steps(model) if (out := push(new)) is not None]
        return np.array([t for t, _ in results]), np.array([out for _, out in results])

    def active(self, times: Array) -> np.ndarray:
        """Return whether the trial shows its class at each of `times` s."""
        if ACTIVE not in self.samples:
            return np.ones(len(times), dtype=bool)
        return self.samples[ACTIVE].take((times * self.rates[ACTIVE]).astype(int), mode="clip") > 0

    def targets(self, model: Model, times: Array) -> Array:
        """Return the truth (m, targets) for results given at `times` s; NaN past the end."""
        columns = []
        for target in model.targets:
            values = self.samples[target.name]
            at = (times + model.settings.horizon) * self.rates[target.name]
            columns.append(np.interp(at, np.arange(len(values)), values, right=np.nan))
        return np.column_stack(columns)


class Decoder(ABC, Generic[KindSettings]):
    """A model kind. An instance decodes one stream of samples, and remembers its past.

    It does no I/O and reads no clock. Only the class methods may import torch or scikit-learn.

    Attributes:
        classifies: Whether it learns labels rather than targets.
        baselines: Simpler methods that it learns alongside.
        fixed: Its settings that an adapted model must keep.
        model: The trained model.
        method: Which of `methods` this instance runs.
        scope: The only labels that this method is scored on; None for all.
    """

    class Settings(robots.Settings):
        """What `twin train --set` can change. A kind adds its own, and may change defaults."""

        about_the_data: ClassVar[tuple[str, ...]] = ("validation", "split")
        """Settings that suit one data set, and that an adapted model does not inherit."""
        published: ClassVar[Mapping[str, Any]] = {}
        """The defaults under `preset = "published"`, for a kind that has that setting."""

        inputs: tuple[str, ...] = Field(default=("emg.*", "angle.*"), min_length=1)
        """The channels to read, as names or patterns. A pattern may match nothing."""
        targets: tuple[str, ...] = ()
        """The channels to estimate, as names or patterns. A classifier has none."""
        horizon: float = Field(default=0.0, ge=0, le=5)
        """How far ahead the targets lie, s."""
        step: float = Field(default=0.1, ge=0.002, le=60)
        """Time from one result to the next, s."""
        validation: float = Field(default=0.25, ge=0, le=0.9)
        """Share of the trials that is held out, to tune on and to score."""
        split: Literal["trial", "person"] = "trial"
        """Whether single trials or whole people are held out."""
        seed: int = Field(default=0, ge=0, lt=2**32)
        """Feeds all randomness of training."""

        @model_validator(mode="before")
        @classmethod
        def _fill_from_preset(cls, table: Any) -> Any:
            wanted = isinstance(table, Mapping) and table.get("preset") == "published"
            return {**cls.published, **table} if wanted else table

    classifies: ClassVar[bool] = True
    baselines: ClassVar[tuple[str, ...]] = ()
    fixed: ClassVar[tuple[str, ...]] = ()
    scope: Sequence[str] | None = None

    def __init__(self, model: Model[KindSettings], method: str) -> None:
        self.model = model
        self.method = method

    @classmethod
    def methods(cls, model: Model[KindSettings]) -> tuple[str, ...]:
        """Name what the model can run: itself first, then what `twin evaluate` puts beside it."""
        return (model.kind, *cls.baselines)

    @classmethod
    @abstractmethod
    def fit(
        cls,
        model: Model[KindSettings],
        training: Sequence[Example],
        validation: Sequence[Example],
        progress: Callable[[float], None],
    ) -> Weights:
        """Learn the weights of the model and of its baselines.

        Args:
            model: Settings, inputs, and classes or targets. It has `weights` only when an
                existing model is to be adapted to a new person.
            training: Trials to learn from.
            validation: Other trials, to tune or stop on. Empty if there are too few.
            progress: Is told the share done.
        """

    @classmethod
    def refit(
        cls, model: Model[KindSettings], tuned: Weights, trials: Sequence[Example]
    ) -> Weights:
        """Return the final weights, once `tuned` is scored.

        By default it learns again from all `trials`, since a person gives few.
        """
        return cls.fit(model, trials, (), lambda _: None) if model.settings.validation else tuned

    @abstractmethod
    def decode(self, new: Samples) -> Array | None:
        """Take the samples of one `step`, and return a new array, or None if there is no answer.

        A classifier gives each of `model.classes` a probability, and a regression gives each of
        `model.targets` a value. Anything after those is the kind's own, for its controller.
        """

    def predict(self, example: Example) -> tuple[Array, Array]:
        """Return the times (m,) and results (m, outputs) that a trial is scored on."""
        return example.run(self.model, self.decode)


def find_kind(name: str) -> type[Decoder]:
    """Return a kind's decoder. No name makes it import a user's code."""
    if name not in _KINDS:
        return own_kind(name, _KINDS)
    return import_class(_KINDS[name], Decoder, "kind")


def load_model(source: str | Path, *kinds: str) -> Model[Any]:
    """Load a shipped model by name, or a model folder.

    Args:
        source: The name or the folder.
        kinds: If given, a model of any other kind is refused.
    """
    card, folder = read_card(source)
    try:
        settings = find_kind(card.kind).Settings.parse(card.settings, "settings")
    except InputError as error:
        raise InputError(f"{folder / CARD}: {error}") from None
    if kinds and card.kind not in kinds:
        raise InputError(f"'{source}' is a {card.kind} model; give a {' or '.join(kinds)} model")
    weights: Weights = {}
    for name, digest in card.files.items():
        weights |= read_weights(folder / name, digest)
    return Model(
        card.kind,
        settings,
        card.inputs,
        card.classes,
        card.targets,
        weights,
        card.training,
        card.scores,
        str(source),
        card.digest,
    )
