"""Finding trials by a pattern of file names, such as `exports/{person}_{label}_*.txt`."""

import logging
import re
from pathlib import Path
from typing import NamedTuple

from robots.errors import InputError
from twin.formats.folders import header_of, is_hidden
from twin.formats.source import listed

_log = logging.getLogger(__name__)
_FIELD = re.compile(r"\{(\w+)(?::([^{}]+))?\}")
_WORD = r"[^\W_]+"
_ANYTHING = r"[^/]+?"


class Found(NamedTuple):
    """A file or folder that fits a pattern, and what its name says by lower-case field."""

    file: Path
    fields: dict[str, str]


def is_pattern(path: Path) -> bool:
    """Tell whether a path has a field such as `{person}`, and is not the name of a file."""
    return bool(_FIELD.search(str(path))) and not path.exists()


def find(pattern: Path) -> list[Found]:
    """Return what fits a pattern, in order of name, and warn of what lies beside it and does not.

    A field takes a run of letters and digits, or more if the name fits in no other way. It may
    list what it takes, as in `{label:walk|sit}` or `{label:???}`.
    """
    fixed = next((i for i, p in enumerate(pattern.parts) if re.search(r"[{*?]", p)), None)
    if fixed is None:
        raise InputError(
            f"{pattern} does not say whose trial a file is; write a pattern of the names, such as "
            f"'{pattern / '{person}_{label}_*.txt'}'"
        )
    root = Path(*pattern.parts[:fixed])
    written = "/".join(pattern.parts[fixed:])
    if not root.is_dir():
        raise InputError(f"there is no folder {root}; correct the pattern")
    if re.search(r"\{\w+\}\{\w+\}", written):
        raise InputError(
            f"nothing parts two fields in '{written}'; list what one of them takes, as in "
            "{label:walk|sit}"
        )
    expressions = [_compile(written, field) for field in (_WORD, _ANYTHING)]
    entries = root.glob("/".join("*" * (len(pattern.parts) - fixed)))
    found = []
    others = []
    kinds: dict[str, set[str]] = {}
    for entry in sorted({header_of(entry) for entry in entries}):
        relative = entry.relative_to(root)
        if any(is_hidden(Path(part)) for part in relative.parts):
            continue
        matches = (expression.fullmatch(relative.as_posix()) for expression in expressions)
        if match := next(filter(None, matches), None):
            found.append(Found(entry, match.groupdict()))
            if longer := _longer_label(match):
                kinds.setdefault(match["label"].casefold(), set()).add(longer.casefold())
        else:
            others.append(str(relative))
    if not found:
        has = f"it has {listed(others)}" if others else "it has nothing at that depth"
        raise InputError(f"nothing in {root} fits '{written}'; {has}")
    if others:
        _log.warning("left out of %s, as they do not fit '%s': %s", root, written, listed(others))
    for label, names in kinds.items():
        if len(names) > 1 and re.search(r"(?i)\{label\}.\*", written):
            _log.warning(
                "%s all get the label '%s'; to part them, list the labels, as in {label:%s}",
                *(listed(sorted(names)), label, "|".join(sorted(names)[:2])),
            )
    return found


def _longer_label(match: re.Match[str]) -> str:
    """Return the label with the word after it, as in `elbow_flexion`; empty if none follows."""
    if "label" not in match.groupdict():
        return ""
    word = re.match(r"[-_ ][^\W\d_]{2,}(?![^\W_])", match.string[match.end("label") :])
    return match["label"] + word[0] if word else ""


def _compile(written: str, usual: str) -> re.Pattern[str]:
    """Translate a pattern, with `usual` for each field that does not list what it takes."""

    def wild(text: str) -> str:
        return re.escape(text).replace(r"\*", "[^/]*").replace(r"\?", "[^/]")

    expression = ""
    names = set()
    end = 0
    for field in _FIELD.finditer(written):
        name = field[1].casefold()
        takes = "|".join(map(wild, field[2].split("|"))) if field[2] else usual
        expression += wild(written[end : field.start()])
        if name in names:
            expression += f"(?P={name})"
        else:
            expression += f"(?P<{name}>{takes})" if name in ("person", "label") else f"(?:{takes})"
            names |= {name} & {"person", "label"}
        end = field.end()
    return re.compile(expression + wild(written[end:]), re.IGNORECASE)
