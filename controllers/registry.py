"""Finding a controller by name."""

from pathlib import Path

from controllers.base import Controller
from robots.errors import InputError, suggest
from robots.settings import import_class

BUILTIN = {
    "aan": "controllers.aan:AssistAsNeeded",
    "ankle-active": "controllers.ankle.therapy:PathAdmittanceController",
    "ankle-still": "controllers.ankle.servo:AnkleServo",
    "ankle-triggered": "controllers.ankle.therapy:TriggeredController",
    "excitation": "controllers.excitation:ExcitationController",
    "exo-active": "controllers.following.active:JointAdmittanceController",
    "exo-follow": "controllers.following.follow:FollowController",
    "exo-guide": "controllers.following.guide:GuideController",
    "exo-intensity": "controllers.intensity.therapy:IntensityController",
    "exo-mirror": "controllers.mirror.therapy:MirrorController",
    "exo-teach": "controllers.intensity.teaching:TeachingController",
    "region": "controllers.region:RegionController",
}


def find_controller(name: str, folder: Path | None = None) -> type[Controller]:
    """Return a built-in controller, or a user's `module:Class` from `folder` or Python's path."""
    if ":" not in name and name not in BUILTIN:
        raise InputError(
            f"controller.type = '{name}' is not built in, nor of the form module:Class; "
            f"{suggest(name, BUILTIN)}"
        )
    return import_class(BUILTIN.get(name, name), Controller, "controller.type", folder)
