"""The settings under which today's code lays out an older run as it was recorded."""

import math
from pathlib import Path
from typing import Any

from controllers.protocols import RADII
from human_models import Patient
from human_models.anatomy.ankle import ankle
from human_models.anatomy.ranges import passive_range
from robots.settings import read_toml
from twin.recording.run import HEADER, Run
from twin.scenario.schema import FORMAT


def as_recorded(path: Path) -> dict[str, Any]:
    """Return overrides, by dotted key, for the scenario file in a run's folder.

    They are for reading the run. To repeat it, today's limits hold.
    """
    if not (path.parent / HEADER).is_file() or Run(path.parent).header["format"] > 1:
        return {}
    table = read_toml(path, FORMAT)
    patient = Patient.parse(table.get("patient", {}), "patient")
    # Format 1 narrowed no exercise to the patient's range.
    changes: dict[str, Any] = {"safety.stretch": math.pi}
    changes["robot.side_joints"] = "driven"  # nor did it lock any joint
    if table.get("rig") == "ankle":
        anatomy = ankle(patient)
        ends = passive_range(anatomy, patient.but(ashworth=0)).T.tolist()
        ranges = {
            motion: abs(end)
            for joint, both in zip(anatomy.joints, ends, strict=True)
            for motion, end in zip(joint.motions, both, strict=True)
            if end
        }
        changes["layout.ranges"] = ranges | table.get("layout", {}).get("ranges", {})
    if "therapist" in table:
        changes["therapist.side"] = patient.side
    controller = table.get("controller", {})
    if controller.get("classifier") == "none" and "radii" in controller:
        changes["controller.radii"] = RADII
    return changes
