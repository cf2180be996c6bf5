"""A trained model's folder: `model.json`, `weights.npz` and any `NAME.onnx`."""

import hashlib
import io
import json
import shutil
import zipfile
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from robots import Settings
from robots.errors import InputError, suggest
from robots.settings import check_format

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


class Card(Settings):
    """What `model.json` holds. `files` gives each other file's digest."""

    format: int
    kind: str
    inputs: tuple[Signal, ...] = Field(min_length=1)
    classes: tuple[str, ...]
    targets: tuple[Signal, ...]
    settings: dict[str, Any]
    training: dict[str, Any]
    scores: dict[str, Any]
    files: dict[Annotated[str, Field(pattern=r"^[\w-]+\.(npz|onnx)$")], str]

    @property
    def digest(self) -> str:
        """Identifies all that decides the model's results."""
        return _digest(self.model_dump_json(exclude={"training", "scores"}).encode())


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


def read_card(source: str | Path) -> tuple[Card, Path]:
    """Return the card and the folder of a shipped model's name, or of a folder."""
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
        return Card.parse(table), folder
    except InputError as error:
        raise InputError(f"{folder / CARD}: {error}") from None


def write_weights(weights: Mapping[str, Any], folder: Path) -> dict[str, str]:
    """Write weights into a folder, and return each file's digest."""
    files = {f"{k}.onnx": v for k, v in weights.items() if isinstance(v, bytes)}
    files[_WEIGHTS] = _pack({k: v for k, v in weights.items() if not isinstance(v, bytes)})
    for name, content in files.items():
        (folder / name).write_bytes(content)
    return {name: _digest(content) for name, content in files.items()}


def copy_model(source: Path, folder: Path) -> None:
    """Copy a model that loads into a new folder, without whatever else lies beside it."""
    source = source.parent if source.name == CARD else source
    folder.mkdir(parents=True)
    for name in (CARD, *json.loads((source / CARD).read_bytes())["files"]):
        shutil.copyfile(source / name, folder / name)


def read_weights(path: Path, digest: str) -> Weights:
    """Return the weights in one file, which must have this digest."""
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
