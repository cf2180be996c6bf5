"""Telling a lab how to run without the sensors that it lacks."""

from controllers import Controller
from hw.lab import Lab
from robots import InputError
from twin.rigs.rig import Rig
from twin.rigs.sensors import declared, decoded, missing


def refuse_lacking_sensors(rig: Rig, lab: Lab, controller: Controller) -> None:
    """Refuse a lab file that lacks any of the run's sensors, and say what would do without them."""
    spec = rig.task.spec
    lacking = [sensor.name for sensor in spec.sensors if sensor.name not in lab.sensors]
    if not lacking or lab.file.robot != spec.name:  # `Lab.fit` refuses another robot's file.
        return
    tables = ", ".join(f"[sensors.{name}]" for name in lacking)
    problem = f"the lab file lacks {tables}; add {'those tables' if lacking[1:] else 'that table'}"
    read = [*declared(controller, rig.task), *decoded(controller)]
    kept = [sensor for sensor in spec.sensors if sensor.name not in lacking]
    joint_channels = missing(read, spec.sensors)
    if lost := [name for name in missing(read, kept) if name not in joint_channels]:
        raise InputError(
            f"{problem}, since controller.type = '{rig.scenario.controller.type}' needs {lost[0]}. "
            "With a controller that does not, remove the sensor in the scenario's [sensors]"
        )
    if settings := rig.setup.setting_without(lacking):
        problem += f", or run without: in the scenario, set {' and '.join(settings)}"
    raise InputError(problem)
