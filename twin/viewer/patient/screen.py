"""From the loop's messages to what the browser draws."""

import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from twin.rigs.display import Display, Guidance, Shape, View
from twin.rigs.rig import build_rig
from twin.scenario.load import read_stored
from twin.viewer.patient.messages import Status, Trial, Update

_WORDS = {
    Status.WAITING: ("Starting soon", "Relax, and wait for your therapist"),
    Status.STARTING: ("Starting", "Relax. The robot moves to the start."),
    Status.PAUSED: ("Paused", "Relax. The robot is holding still."),
    Status.RELEASING: ("Stopped", "The robot is slowly letting go"),
    Status.STOPPED: ("Stopped", "Relax, and wait for your therapist"),
    Status.RESTING: ("Rest", "The next trial comes soon"),
    Status.FINISHED: ("Finished", "Well done. Wait for your therapist."),
    Status.LOST: ("No connection", "Relax, and call your therapist"),
}
_UNDER_WAY = (Status.RUNNING, Status.PAUSED)
_STILL_TIME = 2.0  # s for which the start pose is held before a free movement


class Screen:
    """Keeps the trial in hand, and words each update of it."""

    def __init__(self) -> None:
        self._trial = Trial("")
        self._display: Display | None = None

    def prepare(self, trial: Trial) -> None:
        """Lay out a trial's rig as the loop does."""
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "scenario.toml"
            path.write_text(trial.scenario, encoding="utf-8")
            self._display = build_rig(read_stored(path, trusted=True)).display()
        self._trial = trial

    def draw(self, update: Update) -> dict[str, Any]:
        """Return the page's whole content, for JSON. Only a running exercise has pictures."""
        trial, status, moment = self._trial, update.status, update.moment
        content: dict[str, Any] = {"status": status, "views": [], "left": None}
        guidance = self._display.guide(moment) if self._display and moment else None
        if status is not Status.RUNNING:
            content["instruction"], content["hint"] = _WORDS[status]
            if trial.prompt and status in (Status.WAITING, Status.STARTING):
                content["hint"] = trial.prompt
        elif guidance and moment:
            content |= self._exercise(guidance, moment.cue, moment.time_left)
        if trial.left and status in (Status.WAITING, Status.STARTING, *_UNDER_WAY):
            content |= {"left": trial.left, "unit": "trial" if trial.left == 1 else "trials"}
        elif guidance and status in _UNDER_WAY:
            unit = "repetition" if guidance.repetitions == 1 else "repetitions"
            content |= {"left": guidance.repetitions, "unit": unit}
        return content

    def _exercise(self, guidance: Guidance, cue: float, time_left: float) -> dict[str, Any]:
        hint = self._trial.hint or guidance.hint
        if self._trial.free:
            hint = hint if cue >= _STILL_TIME else ""
            guidance = guidance._replace(
                instruction="Move as you like" if cue >= _STILL_TIME else "Hold still",
                progress=cue / max(cue + time_left, 1e-9),
                shapes=[s for s in guidance.shapes if s.role not in ("target", "reached")],
            )
        return {
            "instruction": guidance.instruction,
            "hint": hint,
            "progress": round(float(np.clip(guidance.progress, 0, 1)), 4),
            "limb": guidance.limb,
            "views": [_project(view, guidance.shapes) for view in guidance.views],
        }


def _project(view: View, shapes: Sequence[Shape]) -> dict[str, Any]:
    """Return a view in SVG's terms: mm, with y down. What is not measured now is left out."""
    (left, bottom), (right, top) = (1e3 * view.box).tolist()
    to_screen = view.axes.T * [1e3, -1e3]
    return {
        "caption": view.caption,
        "box": [round(value, 1) for value in (left, -top, right - left, top - bottom)],
        "shapes": [
            {
                "kind": shape.kind,
                "role": shape.role,
                "points": (shape.points @ to_screen).round(1).tolist(),
                "size": round(1e3 * shape.size, 1),
            }
            for shape in shapes
            if np.isfinite(shape.points).all() and np.isfinite(shape.size)
        ],
    }
