"""A report page: headings, text, tables and figures in one file. All text is escaped."""

import base64
import io
import math
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal

import jinja2
import matplotlib
from matplotlib.figure import Figure

WIDTH = 11.2  # inches that fill the page

_STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,  # fixed: searching for room costs a third of the drawing time
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e8ecf1",
    "lines.linewidth": 1.0,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "text.parse_math": False,  # a name with dollar signs is still a name
}


class Page:
    """Collects a report's parts in order."""

    def __init__(self, title: str) -> None:
        self._title = title
        self._parts: list[dict[str, Any]] = []

    def heading(self, text: str) -> None:
        """Start a section."""
        self._parts.append({"kind": "heading", "text": text})

    def text(self, text: str, tone: Literal["", "good", "bad", "warning", "note"] = "") -> None:
        """Add a paragraph."""
        self._parts.append({"kind": "text", "text": text, "tone": tone})

    def table(
        self, header: Sequence[str], rows: Iterable[Sequence[object]], folded: str = ""
    ) -> None:
        """Add a table. With a `folded` caption it opens on a click."""
        cells = [[_cell(value) for value in row] for row in rows]
        self._parts.append({"kind": "table", "header": header, "rows": cells, "folded": folded})

    @contextmanager
    def figure(
        self, description: str, height: float, width: float = WIDTH, *, auto_layout: bool = True
    ) -> Iterator[Figure]:
        """Yield a figure (sizes in inches) to draw on, then add it with its alt text."""
        with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing from")
            figure = Figure((width, height), dpi=100, layout="constrained" if auto_layout else None)
            yield figure
            picture = io.BytesIO()
            figure.savefig(picture, format="png", pil_kwargs={"compress_level": 3})
        data = base64.b64encode(picture.getvalue()).decode()
        self._parts.append({"kind": "image", "text": description, "data": data})

    def write(self, path: Path) -> Path:
        """Write the page, and return its path."""
        source = Path(__file__).with_suffix(".html").read_text(encoding="utf-8")
        template = jinja2.Template(source, autoescape=True, trim_blocks=True)
        path.write_text(template.render(title=self._title, parts=self._parts), encoding="utf-8")
        return path


def _cell(value: object) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "-"
    return f"{value:.4g}" if isinstance(value, float) else str(value)
