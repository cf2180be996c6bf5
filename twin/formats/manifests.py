"""A data set: its trials, from a manifest or a pattern of names, and the rules to import them."""

import csv
import logging
import os
import re
import shlex
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from robots.errors import InputError, suggest
from twin.formats import patterns
from twin.formats.datasets import Channel, read_channels
from twin.formats.naming import slug
from twin.formats.readers import open_table
from twin.formats.source import DataSet, Options, listed
from twin.formats.tables.numbers import stated_number
from twin.formats.tables.text import Table, as_text

MANIFEST = "manifest.csv"

_log = logging.getLogger(__name__)
_REPEATED = ("unit", "kind", "rename", "skip")
_SINGLE = ("rate", "time", "encoding", "decimal")
_RATE_TITLE = re.compile(r"rate_hz|(fs|sampl(e|ing)_(rate|frequency))(_hz)?")
_LIKE_A_RULE = re.compile(r"(.*_)?(rate|hz|freq\w*|units?|kinds?|renames?|skips?)(_.*)?")


@dataclass(frozen=True)
class Trial:
    """One row of a manifest.

    Attributes:
        file: A run folder, or a file or folder that `twin import` reads.
        person: Whose trial it is.
        label: Its class; None if the manifest gives none.
        where: The manifest and line, for messages.
    """

    file: Path
    person: str
    label: str | None
    where: str
    options: Options = field(default_factory=Options, repr=False)

    def channels(self) -> dict[str, Channel]:
        """Read the trial's channels, by name."""
        try:
            return read_channels(self.file, self.options)
        except InputError as error:
            hint = (
                " (give such flags to `twin manifest`, or write a line such as '# --rate 1000' at "
                "the top of the manifest; its columns unit, rate_hz and kind serve one trial)"
            )
            where = "" if str(error).startswith(self.where) else f"{self.where}: "
            flagged = re.search(" --(?!partial)", str(error))
            raise InputError(f"{where}{error}{hint if flagged else ''}") from None


def read_manifest(path: str | Path, *, labelled: bool = False) -> list[Trial]:
    """Read a table of trials with the columns `file`, `person` and, if `labelled`, `label`.

    Files are relative to the manifest. Lines such as `# --unit uV` above the titles give the flags
    of `twin import` for all trials, and the columns `rate_hz`, `unit`, `kind`, `rename` and `skip`
    for one. People and labels that differ only in letter case are the same, and keep their first
    spelling. In place of the table, `path` may be its folder, or a pattern of file names such as
    `exports/{person}_{label}_*.txt`.
    """
    path = Path(path)
    if patterns.is_pattern(path) or (path.is_dir() and not (path / MANIFEST).exists()):
        return find_trials([path], Options(), labelled=labelled)
    path = path / MANIFEST if path.is_dir() else path
    table = open_table(path)
    required = ["file", "person", "label"][: 3 if labelled else 2]
    header = table.header(required)
    common = _share(_read_rules(table, header.line), DataSet())
    for title in map(slug, header.cells):
        if _LIKE_A_RULE.fullmatch(title) and not (
            title in _REPEATED or _RATE_TITLE.fullmatch(title)
        ):
            table.notes.append(
                f"the column '{title}' is not used; rules are in rate_hz, {', '.join(_REPEATED)}"
            )
    trials = []
    lines: dict[Path, int] = {}
    for line, record in table.records(required):
        for title in required:
            if not record[title]:
                raise table.error(line, f"the {title} is empty; fill it in")
        file = _find(table, line, record["file"])
        if lines.setdefault(file.resolve(), line) != line:
            # It could land on both sides of a split between training and test.
            raise table.error(line, f"{file} is also on line {lines[file.resolve()]}; keep one")
        options = _row_rules(table, line, record, common)
        label = record.get("label") or None
        trials.append(Trial(file, record["person"], label, f"{path}, line {line}", options))
    if not trials:
        raise InputError(f"{path} lists no trials; add a row for each")
    for note in table.notes:
        _log.warning("%s: %s", table.path.name, note)
    return _spelt_alike(trials)


def find_trials(names: Sequence[Path], options: Options, *, labelled: bool = False) -> list[Trial]:
    """Return the trials whose names fit patterns. Without `{person}`, a folder is one person."""
    options = _share(options, DataSet())
    trials: dict[Path, Trial] = {}
    for pattern in names:
        for file, fields in patterns.find(pattern):
            if labelled and "label" not in fields:
                raise InputError(f"'{pattern}' has no {{label}}, which a classifier needs; add it")
            person = fields.get("person") or _folder_of(pattern).resolve().name
            trial = Trial(file, person, fields.get("label"), str(file), options)
            trials.setdefault(file.resolve(), trial)
    return _spelt_alike(list(trials.values()))


def write_manifest(path: Path, trials: Sequence[Trial], options: Options) -> None:
    """Write a new manifest with the rules that all its trials share."""
    single = vars(options) | {"rate": options.rate and f"{options.rate:.15g}"}
    rules = [(flag, single[flag]) for flag in _SINGLE if single[flag]]
    rules += [(flag, rule) for flag in _REPEATED for rule in getattr(options, flag)]
    rows = [[f"# --{flag} {shlex.quote(str(value))}"] for flag, value in rules]
    rows.append(["file", "person", "label"])
    for trial in trials:
        file = Path(os.path.relpath(trial.file.resolve(), path.parent.resolve())).as_posix()
        rows.append([as_text(cell) for cell in (file, trial.person, trial.label or "")])
    # Without the mark, Excel reads anything beyond ASCII in the local code page.
    encoding = "utf-8" if all(cell.isascii() for row in rows for cell in row) else "utf-8-sig"
    with path.open("x", encoding=encoding, newline="") as stream:
        csv.writer(stream, lineterminator="\n").writerows(rows)


def unused_rules(trials: Iterable[Trial]) -> str:
    """Word the rules that fitted no channel of the trials read so far; empty if all did."""
    sets = {trial.options.data_set for trial in trials if trial.options.data_set}
    unused = [repr(p) for data_set in sets for p, fitted in data_set.patterns.items() if not fitted]
    return f"no channel of any trial matches {listed(unused)}" if unused else ""


def _folder_of(pattern: Path) -> Path:
    return next(folder for folder in pattern.parents if folder.is_dir())


def _share(options: Options, data_set: DataSet) -> Options:
    """Let the rules fit some trials only, since files may call one channel by several names."""
    named = [rule.rpartition("=")[0] for rule in (*options.unit, *options.kind, *options.rename)]
    for pattern in filter(None, (*options.skip, *map(str.strip, named))):
        data_set.patterns.setdefault(pattern, False)
    return replace(options, data_set=data_set)


def _read_rules(table: Table, stop: int) -> Options:
    """Read the flags in the comment lines above the titles."""
    flags: dict[str, Any] = {flag: [] for flag in _REPEATED}
    for row in table.rows(1, stop):
        # A rule that holds the separator is split into cells unless it is in quotes.
        written = table.lines[row.line - 1].strip()
        text = table.separator.join(row.cells)
        text = written if len(row.cells) == 1 and written.endswith("--decimal ,") else text
        if not re.match(r"#\s*--[a-z]", text):
            continue
        for flag, value in re.findall(r"--(\S+?)(?:[\s=]+|$)(.*?)\s*(?=(?<=\s)--[a-z]|$)", text):
            value = re.sub(r"""^(['"])(.*)\1$""", r"\2", value).replace("""'"'"'""", "'")
            if flag not in (*_REPEATED, *_SINGLE):
                hint = suggest(flag, (*_REPEATED, *_SINGLE))
                raise table.error(row.line, f"--{flag} is no flag of `twin import`; {hint}")
            if not value:
                raise table.error(row.line, f"--{flag} has no value; add it")
            if flag in _REPEATED:
                flags[flag].append(value)
            else:
                flags[flag] = (
                    stated_number(table, row.line, value, "--rate") if flag == "rate" else value
                )
    return Options(**flags)


def _row_rules(table: Table, line: int, record: dict[str, str], common: Options) -> Options:
    """Add the rules in a row's cells, which `;` parts, to those of the whole data set."""
    own: dict[str, Any] = {
        flag: [
            *getattr(common, flag),
            *filter(None, map(str.strip, record.get(flag, "").split(";"))),
        ]
        for flag in _REPEATED
    }
    # Of two units for all channels the first counts, and of other rules the last.
    own["unit"].sort(key=lambda rule: "=" in rule or rule in common.unit)
    for title, cell in record.items():
        if cell and _RATE_TITLE.fullmatch(slug(title)):
            own["rate"] = stated_number(table, line, cell, title)
    return _share(replace(common, **own), common.data_set or DataSet())


def _spelt_alike(trials: Sequence[Trial]) -> list[Trial]:
    people: dict[str, str] = {}
    labels: dict[str, str] = {}
    return [
        replace(
            trial,
            person=people.setdefault(_fold(trial.person), trial.person),
            label=trial.label and labels.setdefault(_fold(trial.label), trial.label),
        )
        for trial in trials
    ]


def _fold(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def _find(table: Table, line: int, written: str) -> Path:
    """Find a file as Windows or macOS would: with either slash, in any letter case."""
    found = table.path.parent
    if os.path.exists(found / written):  # noqa: PTH110 - `Path.exists` raises on a bad name
        return found / written
    for part in Path(written.replace("\\", "/")).parts:
        if not os.path.exists(found / part):  # noqa: PTH110
            names = [entry.name for entry in found.iterdir()] if found.is_dir() else []
            same = [name for name in names if _fold(name) == _fold(part)]
            if len(same) != 1:
                hint = suggest(part, names) if 0 < len(names) <= 20 else "correct the path"
                raise table.error(line, f"there is no '{part}' in {found}; {hint}")
            part = same[0]
        found = found / part
    return found
