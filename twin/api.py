"""Running a scenario from Python."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Literal

from controllers import Controller
from human_models import Patient
from robots import Cause, InputError
from twin.hardware.backend import choose_backend
from twin.loop.runner import execute
from twin.outputs import fresh, refuse_existing
from twin.recording.run import Run
from twin.scenario.load import load_scenario


def run(
    scenario: str | Path,
    settings: Mapping[str, Any] | None = None,
    *,
    controller: type[Controller] | None = None,
    patient: str | Path | Patient | None = None,
    out: str | Path | None = None,
    backend: Literal["sim", "hw"] = "sim",
    lab: str | Path | None = None,
    confirm: Callable[[str, str], bool] | None = None,
) -> Run:
    """Run a scenario and return its recording. A safety stop shows in `Run.summary`.

    Args:
        scenario: A built-in name or a TOML file.
        settings: Overrides by dotted key, as with `--set`: `{"controller.kp": 6000}`.
        controller: A class to use instead of the scenario's controller.
        patient: A built-in name, a patient file, or a `Patient`.
        out: A new or empty folder. By default a new one under `runs/`.
        backend: The simulator, or the devices of `lab`.
        lab: The lab file, for hardware.
        confirm: Is given the hardware's state and a question, and says whether to enable it.
            By default the operator is asked on the terminal.

    Raises:
        InputError: A setting or file is wrong. Nothing was started.
        DeviceError: The hardware is not fit to be enabled.
        KeyboardInterrupt: After Ctrl-C, once the robot is safe and the recording complete.
    """
    chosen = {"controller.type": controller, "patient": patient}
    chosen = {key: value for key, value in chosen.items() if value is not None}
    resolved = load_scenario(scenario, chosen, settings)
    connect = choose_backend(backend, Path(lab) if lab else None, confirm)
    result = execute(resolved, Path(out) if out else None, connect=connect)
    if result.summary["stop_reason"] == Cause.INTERRUPTED:
        raise KeyboardInterrupt
    return result


def write_report(*runs: Run | str | Path, out: str | Path | None = None) -> Path:
    """Write the report of a run, or of several side by side, and return its path.

    Args:
        runs: Recordings, or their folders.
        out: A new HTML file. By default one run's `report.html` is written afresh, and several
            runs get a new file beside the first one's folder.
    """
    from twin.report.runs import report_runs

    opened = [item if isinstance(item, Run) else Run(item) for item in runs]
    if not opened:
        raise InputError("there is nothing to report; name at least one run")
    write = report_runs
    if all(item.header.get("kind") == "import" for item in opened):
        from twin.analysis.quality.report import report_imports

        write = report_imports
    if not out and len(opened) == 1:
        return write(opened, None)
    refuse_existing(Path(out) if out else None)
    with fresh(Path(out or opened[0].folder.resolve().parent / "comparison.html")) as path:
        return write(opened, path)
