"""The control cycles of a recorded run."""

from robots import InputError, RobotSpec
from robots.interface import Array
from twin.recording.run import SCENARIO, Run
from twin.recording.stream import TIME, Stream


def robot_stream(run: Run, command: str) -> Stream:
    """Return the stream of control cycles, refusing a folder that `twin run` did not fill."""
    if run.header.get("kind") != "run" or not (run.folder / SCENARIO).is_file():
        raise InputError(
            f"{run.folder} has no scenario and no commands; give `twin {command}` a folder that "
            "`twin run` wrote"
        )
    if "robot" not in run.streams or next(run.streams["robot"].blocks(TIME), None) is None:
        raise InputError(f"{run.folder} holds no control cycle; choose another run")
    return run.streams["robot"]


def joint_columns(stream: Stream, spec: RobotSpec, kind: str) -> Array:
    """Return the channels `kind.JOINT` of every joint, shape (cycles, n)."""
    return stream.read(*(f"{kind}.{joint}" for joint in spec.joints))
