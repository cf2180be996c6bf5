"""Settings and results as the cells of a table."""

import csv
import io
import math
from collections.abc import Iterable, Sequence
from typing import Any

from twin.formats.tables.text import as_text
from twin.scenario.write import toml_value


def label(value: Any) -> str:
    """Return a setting's value, short, for an axis or a table."""
    if isinstance(value, float):
        return f"{value:g}"
    return value if isinstance(value, str) else toml_value(value)


def to_csv(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> bytes:
    """Return a table in which numbers keep every digit, and what was not measured is empty."""

    def cell(value: Any) -> str:
        if value is None or (isinstance(value, float) and math.isnan(value)):
            return ""
        return as_text(value) if isinstance(value, str) else toml_value(value)

    text = io.StringIO()
    csv.writer(text).writerows([header, *([cell(value) for value in row] for row in rows)])
    return text.getvalue().encode()
