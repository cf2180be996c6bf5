"""From a file's labels and units, and the user's flags, to channels named `kind.name` in SI."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from fnmatch import fnmatchcase
from pathlib import Path

from robots.errors import InputError, suggest
from twin.formats.muscles import names_a_muscle
from twin.formats.source import Options, Signal, listed
from twin.formats.units import COUNTS, SPELLINGS, to_si

_KIND_OF_UNIT = {
    "V": "voltage",
    "m": "position",
    "m/s": "velocity",
    "m/s^2": "acc",
    "rad": "angle",
    "rad/s": "velocity",
    "N": "force",
    "N m": "torque",
}
_KIND_IN_LABEL = re.compile(r"(?<![a-z])s?(emg|eeg|ecg|gyro)(?![a-z])")
_KIND = re.compile(r"[a-z][a-z0-9_]*")
# The SI unit in which these kinds come, if not as an amplifier's raw output.
_UNIT_OF_KIND = dict.fromkeys(("emg", "eeg", "ecg", "exg"), "V") | {
    "angle": "rad",
    "acc": "m/s^2",
    "gyro": "rad/s",
    "force": "N",
    "torque": "N m",
}
_RAW = ("V", COUNTS, "a.u.", "1", "")


def slug(label: str) -> str:
    """Return a label in lower case, with `_` for each run of spaces and punctuation."""
    return re.sub(r"[\W_]+", "_", unicodedata.normalize("NFKC", label).casefold()).strip("_")


def full_name(label: str) -> str | None:
    """Return the channel name that a title of the form `kind.name` gives, else None."""
    kind, _, name = label.partition(".")
    if not re.fullmatch(r"\w\S*", name) or not _KIND.fullmatch(kind.casefold()):
        return None
    return label if kind.islower() else label.casefold()


def matches(pattern: str, *names: str) -> bool:
    """Tell whether a pattern, with `*` and `?`, fits one of the names in any letter case."""
    glob = pattern.strip().casefold().replace("[", "[[]")
    return any(fnmatchcase(n.casefold(), glob) or slug(n) == glob for n in names)


def unused(name: str, taken: Sequence[str] | set[str]) -> str:
    """Return the name, numbered if it is taken."""
    options = (name if n == 1 else f"{name}_{n}" for n in range(1, len(taken) + 2))
    return next(option for option in options if option not in taken)


def _si(signal: Signal) -> str:
    """Return a signal's SI unit; empty if it is not known."""
    return (to_si(signal.unit or "") or ("",))[0]


def _kind(signal: Signal) -> str:
    if signal.kind:
        return signal.kind
    si = _si(signal)
    hinted = _KIND_IN_LABEL.search(signal.label.casefold())
    if hinted and (hinted[1] == "gyro" or si == "V" or si not in _KIND_OF_UNIT):
        return hinted[1]
    return _KIND_OF_UNIT.get(si, "signal")


def _name_by_unit(signal: Signal) -> str:
    kind = _kind(signal)
    return signal.name or f"{kind}.{slug(signal.label).removeprefix(kind + '_') or 'unnamed'}"


def _name(signal: Signal) -> str:
    name = _name_by_unit(signal)
    if _si(signal) not in ("V", COUNTS):
        return name
    kind, _, rest = name.partition(".")
    if signal.name:
        # `Tib.Ant` only looks like `kind.name`. Our own names are in lower case.
        dotted = not signal.label.startswith(kind) and names_a_muscle(kind)
        return f"emg.{slug(name)}" if dotted else name
    muscle = kind in ("voltage", "signal") and (signal.electrode or names_a_muscle(signal.label))
    return f"emg.{rest}" if muscle else name


def _can_be(signal: Signal, kind: str) -> bool:
    """Tell whether a signal's unit allows a kind: an angle or a switch is never EMG."""
    if kind not in _UNIT_OF_KIND:
        return True
    switch = signal.kind == "digital" or bool(signal.name and _si(signal) == "1")
    return not switch and _si(signal) in (*_RAW, _UNIT_OF_KIND[kind])


def _rules(flag: str, rules: Sequence[str]) -> Iterator[tuple[str, str]]:
    """Yield each rule's pattern, empty if it has none, and its value."""
    for rule in rules:
        pattern, _, value = (part.strip() for part in rule.rpartition("="))
        if not value or (flag == "--rename" and not pattern):
            raise InputError(f"{flag} '{rule}' is incomplete; write {flag} 'CHANNEL=VALUE'")
        yield pattern, value


def _pick(
    flag: str, pattern: str, signals: Sequence[Signal], options: Options, clocks: Sequence[str] = ()
) -> list[Signal]:
    picked = [s for s in signals if matches(pattern, s.label, _name(s), _name_by_unit(s))]
    fits = bool(picked) or matches(pattern, *clocks)
    if options.data_set and pattern in options.data_set.patterns:
        options.data_set.patterns[pattern] |= fits
    elif not fits:
        labels = [signal.label for signal in signals]
        raise InputError(f"{flag}: no channel matches '{pattern}'; {suggest(pattern, labels)}")
    return picked


def settle(
    files: dict[Signal, Path], options: Options, clocks: Sequence[str]
) -> tuple[list[Signal], list[str]]:
    """Give signals their final `name`, and convert their `unit` and `values` to SI in place.

    Args:
        files: The signals, each with its file.
        options: The user's flags.
        clocks: Titles of the time columns, to which `--unit` and `--skip` may refer too.

    Returns:
        The signals that are not skipped, and notes for the user.
    """
    skipped = {s for p in options.skip for s in _pick("--skip", p, list(files), options, clocks)}
    signals = [signal for signal in files if signal not in skipped]
    if not options.strict and any(signal.unit is not None for signal in signals):
        signals = [signal for signal in signals if signal.unit is not None]
    notes = _set_units(signals, files, options, clocks)
    names = {signal: _name(signal) for signal in signals}
    by_muscle = {files[s] for s in signals if names[s] != _name_by_unit(s)}
    notes += _set_kinds(names, options)
    chosen: list[Signal] = []
    for pattern, new in _rules("--rename", options.rename):
        if not (picked := _pick("--rename", pattern, signals, options)):
            continue
        signal, *others = picked
        if others:
            labels = listed([s.label for s in (signal, *others)])
            raise InputError(f"--rename: '{pattern}' matches {labels}; name one of them")
        name = full_name(new if "." in new else f"{names[signal].partition('.')[0]}.{new}")
        if name is None or re.search(r"[\[\]]", name):
            raise InputError(f"--rename: '{new}' is no channel name; write one like emg.biceps")
        names[signal] = name
        chosen.append(signal)
    for signal in chosen:
        if list(names.values()).count(names[signal]) > 1:
            raise InputError(f"--rename: two channels would be '{names[signal]}'; choose another")
    taken, wanted = set[str](), set(names.values())
    for signal, name in names.items():
        signal.name = unused(name, taken | wanted) if name in taken else name
        taken.add(signal.name)
        if signal.name != name:
            notes.append(f"{files[signal].name}: another '{name}' is called '{signal.name}'")
        signal.unit, factor = to_si(signal.unit or "") or (signal.unit, 1.0)
        if factor != 1:
            signal.values *= factor
    rest = [s for s in signals if files[s] in by_muscle and str(s.name).startswith("voltage.")]
    if rest:
        notes.append(
            f"{listed([s.label for s in rest])}: no muscle is known by that name, so it is a "
            "voltage and decoders pass it over; if it is EMG, pass --kind CHANNEL=emg"
        )
    return signals, notes


def _set_kinds(names: dict[Signal, str], options: Options) -> list[str]:
    unfit: dict[Signal, str] = {}
    for pattern, written in _rules("--kind", options.kind):
        kind = written.casefold()
        if not _KIND.fullmatch(kind):
            raise InputError(f"--kind '{written}' is no kind; use one word, such as emg or angle")
        for signal in _pick("--kind", pattern, list(names), options) if pattern else names:
            if _can_be(signal, kind) or (pattern and not set(pattern) & set("*?")):
                names[signal] = f"{kind}.{names[signal].partition('.')[2]}"
                unfit.pop(signal, None)
            else:
                unfit[signal] = f"{names[signal]} [{signal.unit}] cannot be {kind}"
    return (
        [f"--kind is not used where it does not fit: {listed([*unfit.values()])}"] if unfit else []
    )


def _set_units(
    signals: list[Signal], files: dict[Signal, Path], options: Options, clocks: Sequence[str]
) -> list[str]:
    notes = []
    # A rule for named channels goes before one for all that lack a unit.
    for pattern, unit in sorted(_rules("--unit", options.unit), key=lambda rule: not rule[0]):
        if to_si(unit) is None:
            raise InputError(f"--unit: unknown unit '{unit}'; {suggest(unit, SPELLINGS)}")
        if not pattern:
            picked = [signal for signal in signals if signal.unit is None]
            if not picked and not options.data_set:
                notes.append(f"--unit {unit} is not used: every channel has its unit")
        elif "*" not in pattern and matches(pattern, *clocks):
            picked = _pick("--unit", pattern, (), options, clocks)
        else:
            picked = _pick("--unit", pattern, signals, options)
        for signal in picked:
            signal.unit = unit
    if lacking := [signal for signal in signals if signal.unit is None]:
        raise InputError(
            f"{files[lacking[0]]} gives no unit for {listed([repr(s.label) for s in lacking])}; "
            "put it in the title, as in 'biceps [uV]', or import with --unit UNIT for all of them, "
            "--unit 'CHANNEL=UNIT' for some (such as uV, deg, counts, or a.u. if nobody knows), "
            "or --skip CHANNEL"
        )
    if odd := [f"{s.label} [{s.unit}]" for s in signals if to_si(s.unit or "") is None]:
        notes.append(f"units that are not known stay unconverted: {listed(odd)}")
    if unclear := [s.label for s in signals if s.unit == "g" and "acc" not in s.label.casefold()]:
        notes.append(
            f"'g' is read as standard gravity for {listed(unclear)}; else pass --unit CHANNEL=gram"
        )
    return notes
