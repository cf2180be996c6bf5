"""Letting the operator at the terminal resume a run on hardware after a stop."""

from hw.clock import LockStepClock
from hw.host.preflight import check_again
from hw.host.robot import HardwareRobot
from robots import DeviceError, Robot
from twin.hardware.terminal import ask_while
from twin.loop.session import Session

_QUESTION = (
    "Resume the run? The checks are made again, and the robot then moves back to the exercise. "
    "First see that the patient is strapped in, and tell them."
)


def offer_resume(session: Session, robot: Robot, patience: float) -> bool:
    """With the drives stopped, ask until the run is resumed or given up. Say whether it goes on.

    Args:
        session: A run whose stop has run its course.
        robot: Its robot.
        patience: How long to wait for each answer, s.
    """
    fault = session.supervisor.fault
    if fault is None or not isinstance(robot, HardwareRobot):
        return False
    robot.stand_by()
    stopped = session.observation
    # In lock-step nothing else keeps the rig's time from racing ahead of the operator's.
    interval = 1 / robot.spec.rate if isinstance(robot.clock, LockStepClock) else 0.0

    def serve() -> bool:
        robot.read()  # Drives without a brake still hold, and no device's buffer may run over.
        return session.resumable

    text = f"Stopped by {fault.cause} at {session.clock:.1f} s of the exercise: {fault.detail}."
    while ask_while(text, _QUESTION, serve, interval, patience):
        try:
            check_again(robot, stopped)
            return session.resume()
        except DeviceError as error:
            robot.stand_by()
            text = f"Not resumed: {error}"
    return False
