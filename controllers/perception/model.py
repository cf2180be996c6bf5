"""A trained model and its folder: `model.json`, `weights.npz` and any `NAME.onnx`."""

import hashlib
import io
import json
import shutil
import zipfile
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import Field

from controllers.perception.registry import find_kind
from robots import Settings
from robots.errors import InputError, suggest
from robots.settings import check_format

if TYPE_CHECKING:
    from controllers.perception.decoder import Decoder

FORMAT = 1
CARD = "model.json"
SHIPPED = Path(__file__).parent / "models"
RATE_TOLERANCE = 0.01
"""Sampling rates that differ by no more than this share are the same."""

_NAMES_MODEL = "names a model"
ModelName = Annotated[str, Field(min_length=1), _NAMES_MODEL]
"""A controller's setting that names a shipped model, or a folder relative to the scenario."""

_WEIGHTS = "weights.npz"

Weights = dict[str, Any]
"""What training found, by name: numeric arrays, and ONNX networks as `bytes`."""


class Signal(Settings):
    """A channel that a model reads or estimates."""

    name: str
    unit: str
    rate_hz: float = Field(gt=0)

    def same_rate(self, rate: float) -> bool:
        """Whether `rate`, Hz, is this signal's."""
        return abs(rate / self.rate_hz - 1) <= RATE_TOLERANCE


class _Card(Settings):
    format: int
    kind: str
    inputs: tuple[Signal, ...] = Field(min_length=1)
    classes: tuple[str, ...]
    targets: tuple[Signal, ...]
    settings: dict[str, Any]
    training: dict[str, Any]
    scores: dict[str, Any]
    files: dict[Annotated[str, Field(pattern=r"^[\w-]+\.(npz|onnx)$")], str]


@dataclass(frozen=True, eq=False)
class Model:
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
    settings: Any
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
        files = {f"{k}.onnx": v for k, v in self.weights.items() if isinstance(v, bytes)}
        files[_WEIGHTS] = _pack({k: v for k, v in self.weights.items() if not isinstance(v, bytes)})
        for name, content in files.items():
            (folder / name).write_bytes(content)
        card = _Card(
            format=FORMAT,
            kind=self.kind,
            inputs=self.inputs,
            classes=self.classes,
            targets=self.targets,
            settings=self.settings.model_dump(mode="json"),
            training=dict(self.training),
            scores=dict(self.scores),
            files={name: _digest(content) for name, content in files.items()},
        )
        (folder / CARD).write_text(card.model_dump_json(indent=1) + "\n", encoding="utf-8")


def shipped_models() -> dict[str, Path]:
    """Return the folder of each model that comes with the package, by name."""
    return {card.parent.name: card.parent for card in sorted(SHIPPED.glob(f"*/{CARD}"))}


def describe_shipped() -> dict[str, str]:
    """Return each shipped model's kind and purpose, by name."""
    cards = {name: json.loads((at / CARD).read_bytes()) for name, at in shipped_models().items()}
    return {name: f"{card['kind']}: {card['training']['about']}" for name, card in cards.items()}


def named_models(schema: type[Settings]) -> list[str]:
    """Return the keys of a table of settings that are a `ModelName`."""
    return [key for key, field in schema.model_fields.items() if _NAMES_MODEL in field.metadata]


def locate_models(schema: type[Settings], table: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """Return a table of settings whose `ModelName` folders, relative to `folder`, are absolute."""
    found = dict(table)
    for key in named_models(schema):
        if isinstance(value := table.get(key), str | Path):
            found[key] = str(value)
            with suppress(OSError, RuntimeError, ValueError):  # `load_model` words the error
                if value and value not in shipped_models():
                    found[key] = str((folder / Path(value).expanduser()).resolve(strict=True))
    return found


def load_model(source: str | Path, *kinds: str) -> Model:
    """Load a shipped model by name, or a model folder.

    Args:
        source: The name or the folder.
        kinds: If given, a model of any other kind is refused.
    """
    shipped = shipped_models()
    folder = shipped[source] if isinstance(source, str) and source in shipped else Path(source)
    folder = folder.parent if folder.name == CARD else folder
    if not (folder / CARD).is_file():
        raise InputError(
            f"'{source}' is no shipped model, nor a folder that holds {CARD}; make one with "
            f"`twin train`, or {suggest(str(source), shipped) if shipped else 'correct the path'}"
        )
    try:
        table = json.loads((folder / CARD).read_bytes())
        version = table.get("format")
    except (OSError, ValueError, AttributeError, RecursionError) as error:
        raise InputError(f"{folder / CARD} is damaged ({error}); restore it") from None
    check_format(version, FORMAT, folder / CARD)
    try:
        card = _Card.parse(table)
        settings = find_kind(card.kind).Settings.parse(card.settings, "settings")
    except InputError as error:
        raise InputError(f"{folder / CARD}: {error}") from None
    if kinds and card.kind not in kinds:
        raise InputError(f"'{source}' is a {card.kind} model; give a {' or '.join(kinds)} model")
    weights: Weights = {}
    for name, digest in card.files.items():
        weights |= _read(folder / name, digest)
    identity = card.model_dump_json(exclude={"training", "scores"}).encode()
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
        _digest(identity),
    )


def copy_model(source: Path, folder: Path) -> None:
    """Copy a model that loads into a new folder, without whatever else lies beside it."""
    source = source.parent if source.name == CARD else source
    folder.mkdir(parents=True)
    for name in (CARD, *json.loads((source / CARD).read_bytes())["files"]):
        shutil.copyfile(source / name, folder / name)


def _read(path: Path, digest: str) -> Weights:
    try:
        content = path.read_bytes()
        if _digest(content) != digest:
            raise ValueError(f"it is not the file that {CARD} lists")
        if path.suffix == ".onnx":
            return {path.stem: content}
        with np.load(io.BytesIO(content), allow_pickle=False) as arrays:
            return dict(arrays)
    except (OSError, ValueError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"{path} is damaged ({error}); restore it, or train again") from None


def _pack(arrays: Mapping[str, Any]) -> bytes:
    """Write an npz archive without the dates that `np.savez` puts in."""
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name in sorted(arrays):
            one = io.BytesIO()
            np.save(one, arrays[name], allow_pickle=False)
            archive.writestr(zipfile.ZipInfo(f"{name}.npy"), one.getvalue(), zipfile.ZIP_DEFLATED)
    return packed.getvalue()


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]
