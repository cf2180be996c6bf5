"""The report of an identification: the estimates, and the recording beside the twin."""

from pathlib import Path

from twin.analysis.identify.fitting import Identification, Overlay
from twin.report.page import Page

_SHOWN_TIME = 30.0  # s of a run; more would hide the curves in one another

PARAMETERS = ("setting", "before", "after", "95 %", "unit")
ERRORS = ("run", "torque of", "use", "RMS error before [N m]", "after [N m]")


def parameter_rows(result: Identification) -> list[list[object]]:
    """Return a row under `PARAMETERS` for each estimate."""
    return [
        [
            f"{e.unknown.key} {e.unknown.joint or ''}".strip(),
            e.unknown.before,
            "unchanged" if e.reason else e.value,
            "" if e.reason else f"+/- {e.uncertainty:.2g}",
            e.unknown.unit,
        ]
        for e in result.estimates
    ]


def error_rows(result: Identification) -> list[list[object]]:
    """Return a row under `ERRORS` for each run's robot and limb."""
    return [
        [str(o.run.folder), o.part, "fit" if o.fitted else "check", *o.errors()]
        for o in result.overlays
    ]


def open_questions(result: Identification) -> list[str]:
    """Name what is not determined, and why."""
    names: dict[str, list[str]] = {}
    for estimate, row in zip(result.estimates, parameter_rows(result), strict=True):
        if estimate.reason:
            names.setdefault(estimate.reason, []).append(str(row[0]))
    return [f"{', '.join(keys)}: {reason}" for reason, keys in names.items()]


def report_identification(result: Identification, path: Path) -> Path:
    """Write the page, and return its path."""
    page = Page("Fitting the twin")
    if questions := open_questions(result):
        page.text("\n".join(["Not determined, and left unchanged:", *questions]), "warning")
    else:
        page.text("The data determine every setting.", "good")
    page.heading("Torque prediction")
    page.table(ERRORS, error_rows(result))
    if all(overlay.fitted for overlay in result.overlays):
        page.text("These runs were fitted. Use --check to try the result on another.", "note")
    page.heading("Settings")
    page.table(PARAMETERS, parameter_rows(result))
    page.text(
        "The intervals cover noise and small, assumed sensor errors. They do not cover what the "
        "twin lacks, such as friction that grows with load.",
        "note",
    )
    for overlay in result.overlays:
        use = "fitted" if overlay.fitted else "not fitted"
        page.heading(f"{overlay.run.folder}: torque of the {overlay.part} ({use})")
        _add_overlay(page, overlay)
    return page.write(path)


def _add_overlay(page: Page, overlay: Overlay) -> None:
    shown = overlay.times <= overlay.times[0] + _SHOWN_TIME
    times, height = overlay.times[shown], 1.4 * len(overlay.axes) + 0.7
    with page.figure("Recorded torque, and the twin's before and after the fit", height) as figure:
        grid = figure.subplots(len(overlay.axes), 2, sharex=True, squeeze=False)
        for index, (name, (left, right)) in enumerate(zip(overlay.axes, grid, strict=True)):
            measured = overlay.measured[shown, index]
            left.plot(times, measured, color="#b4bcc6", linewidth=3, label="recorded")
            for twin, colour, label in (
                (overlay.before, "#e07b00", "twin before"),
                (overlay.after, "#1f5f9e", "twin after"),
            ):
                left.plot(times, twin[shown, index], color=colour, label=label)
                right.plot(times, twin[shown, index] - measured, color=colour)
            left.set(title=name, ylabel=overlay.axes[name])
            right.set_title(f"{name}: twin less recorded")
        figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside upper left", ncols=3)
        for axes in grid[-1]:
            axes.set_xlabel("time [s]")
