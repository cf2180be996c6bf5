"""Users' own model kinds. A scenario or a command names the class; a model holds only its name."""

import re
from collections.abc import Collection
from typing import Any

from robots.errors import InputError, suggest

_OWN: dict[str, Any] = {}


def add_kind(kind: type) -> str:
    """Make a `Decoder` class known, and return the `kind` of its models: the class's name."""
    if lacking := sorted(getattr(kind, "__abstractmethods__", ())):
        raise InputError(f"the model kind {kind.__name__} lacks {', '.join(lacking)}; define them")
    _OWN[kind.__name__] = kind
    return kind.__name__


def own_kind(name: str, built_in: Collection[str]) -> Any:
    """Return a class that was added. Nothing is imported, so a model folder can run no code."""
    if name in _OWN:
        return _OWN[name]
    remedy = suggest(name, [*built_in, *_OWN])
    if re.fullmatch(r"[A-Z]\w*", name):
        remedy += (
            f'. If it is your own, name its class: decoders = ["FILE.py:{name}"] in the '
            f"scenario, or FILE.py:{name} as the command's kind"
        )
    raise InputError(f"'{name}' is no model kind; {remedy}")
