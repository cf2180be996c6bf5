"""The report of a replay: where the commands differ."""

from pathlib import Path
from typing import Any

import numpy as np

from twin.analysis.replay.comparison import Replay
from twin.report.page import Page

DIFFERENCES = ("joint", "unit", "largest difference", "RMS difference", "largest at [s]")


def difference_rows(summary: dict[str, Any]) -> list[list[object]]:
    """Return a row under `DIFFERENCES` for each joint."""
    return [["-" if v is None else v for v in joint.values()] for joint in summary["joints"]]


def verdict(summary: dict[str, Any]) -> str:
    """Word a replay's outcome."""
    if summary["identical"]:
        text = f"All {summary['cycles']} commands are reproduced exactly."
    else:
        spans = ", ".join(f"{start:.3f} to {end:.3f} s" for start, end in summary["spans_s"][:5])
        more = " and later" if len(summary["spans_s"]) > 5 else ""
        text = (
            f"{summary['differing_cycles']} of {summary['cycles']} commands differ: {spans}{more}."
        )
        moved = any(joint["max_difference"] for joint in summary["joints"])
        if not moved and not summary["controller_fault"]:
            text += " They differ in their torque limits alone."
    if summary["other_models"]:
        text += f" The run used another model for {', '.join(summary['other_models'])}."
    fault = summary["controller_fault"]
    return f"{text} The replay ends where {fault}." if fault else text


def report_replay(result: Replay, path: Path) -> Path:
    """Write the page, and return its path."""
    summary = result.summary()
    page = Page(f"Replay of {result.run.folder.resolve().name}")
    page.text(verdict(summary), "good" if summary["identical"] else "warning")
    page.text(
        "These are the controller's own commands, before the supervisor limits them. The "
        "observations stay as recorded, so this is not how the robot would have moved.",
        "note",
    )
    page.table(DIFFERENCES, difference_rows(summary))
    page.heading("Commands")
    count = len(result.units)
    with page.figure("Recorded and replayed commands, and their difference", 1.5 * count) as figure:
        grid = figure.subplots(count, 2, sharex=True, squeeze=False)
        for index, ((joint, unit), axes) in enumerate(zip(result.units.items(), grid, strict=True)):
            old, new = result.recorded[:, index], result.replayed[:, index]
            axes[0].plot(result.times, old, color="#b4bcc6", linewidth=3, label="recorded")
            axes[0].plot(result.times, new, color="#1f5f9e", label="replayed")
            axes[0].set(title=joint, ylabel=unit)
            axes[1].plot(result.times, np.subtract(new, old), color="#c0392b")
            axes[1].set_title(f"{joint}: replayed less recorded")
        figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside upper left", ncols=2)
        for axes in grid[-1]:
            axes.set_xlabel("time [s]")
    page.heading("Replayed controller")
    page.table(["setting", "value"], result.rig.scenario.controller.model_dump(mode="json").items())
    return page.write(path)
