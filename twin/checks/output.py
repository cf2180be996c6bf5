"""Verdicts as a table for people, and as JUnit XML for a CI service."""

import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from xml.etree.ElementTree import Element, ElementTree, SubElement, indent

from robots import InputError
from twin.checks.verdicts import Finding, Verdict

HEADER = ("check", "metric", "value", "baseline", "change", "allowed", "")


def rows(verdicts: Sequence[Verdict]) -> Iterator[Sequence[object]]:
    """Yield the table's rows: each run's ending, then its metrics."""
    for verdict in verdicts:
        yield verdict.name, "(run)", verdict.ending, "", "", "", "FAIL" if verdict.problem else "ok"
        for found in verdict.findings:
            stored = verdict.updated and "stored"
            mark = "FAIL" if found.problem else stored or "ok"
            baseline = "" if found.baseline is None else found.baseline
            yield "", found.metric, found.value, baseline, _change(found), _allowed(found), mark


def check_junit_path(path: Path) -> None:
    """Refuse to replace anything but an earlier JUnit file."""
    if path.exists() and not (path.is_file() and _is_junit(path)):
        raise InputError(f"--junit {path} exists and is no JUnit file; choose another name")
    path.parent.mkdir(parents=True, exist_ok=True)


def write_junit(verdicts: Sequence[Verdict], path: Path) -> None:
    """Write one test suite for each suite file, and one test case for each check."""

    def counts(group: Sequence[Verdict]) -> dict[str, str]:
        failures = sum(bool(verdict.problems) for verdict in group)
        return {"tests": str(len(group)), "failures": str(failures), "errors": "0"}

    root = Element("testsuites", counts(verdicts), name="twin check")
    for name in dict.fromkeys(verdict.suite for verdict in verdicts):
        group = [verdict for verdict in verdicts if verdict.suite == name]
        suite = SubElement(root, "testsuite", counts(group), name=_xml(name))
        for verdict in group:
            case = SubElement(suite, "testcase", classname=_xml(name), name=_xml(verdict.name))
            if verdict.problems:
                failure = SubElement(case, "failure", message=_xml(verdict.problems[0]))
                failure.text = _xml("\n".join(verdict.problems))
            values = (f"{found.metric} = {found.value:.6g}" for found in verdict.findings)
            SubElement(case, "system-out").text = _xml("\n".join(values))
    indent(root)
    ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)


def _is_junit(path: Path) -> bool:
    with path.open("rb") as file:
        start = file.read(512)
    return not start or b"<testsuite" in start


def _xml(text: str) -> str:
    """Replace the control characters that XML cannot hold, as in an exception's message."""
    return re.sub("[\x00-\x08\x0b\x0c\x0e-\x1f]", "?", text)


def _change(found: Finding) -> str:
    if found.baseline is None or math.isnan(found.value):
        return ""
    if not found.baseline:
        return f"{found.value:+.2g}"
    return f"{round(100 * (found.value - found.baseline) / abs(found.baseline), 1) + 0.0:+.1f}%"


def _allowed(found: Finding) -> str:
    low, high = math.isfinite(found.low), math.isfinite(found.high)
    if low and high:
        return f"{found.low:.4g} to {found.high:.4g}"
    return f">= {found.low:.4g}" if low else f"<= {found.high:.4g}" if high else ""
