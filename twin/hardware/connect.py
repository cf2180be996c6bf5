"""The hardware backend of a run."""

from contextlib import nullcontext

from controllers.perception.storage import shipped_models
from hw.clock import Clock, LockStepClock
from hw.host.preflight import Confirm, bring_up
from hw.host.realtime import priority, real_time, warn_once
from hw.host.robot import HardwareRobot
from hw.lab import Lab
from robots import Cause, Command, Fault, Observation, Robot
from robots.injection import KINDS
from twin.hardware.mechanics import mechanics
from twin.hardware.sensors import refuse_lacking_sensors
from twin.loop.runner import build_controller
from twin.loop.session import Session
from twin.rigs.rig import Rig
from twin.safety.supervisor import State


def connect(rig: Rig, lab: Lab, confirm: Confirm, clock: Clock | None = None) -> HardwareRobot:
    """Return a lab's robot, checked, confirmed and ready for the loop, with its drives off."""
    scenario = rig.scenario
    understudy = build_controller(rig)
    refuse_lacking_sensors(rig, lab, understudy)
    robot = HardwareRobot(
        lab,
        rig.task.spec,
        understudy.mode,
        mechanics(rig),
        scenario.faults,
        clock,
        scenario.safety.max_joint_age,
    )
    notes = "".join(
        f"\nWARNING: the scenario injects {fault.kind} at {fault.at:g} s"
        if KINDS[fault.kind].on_host
        else f"\nNote: {fault.kind} happens only if the emulator was given it"
        for fault in scenario.faults
    )
    notes += "".join(
        f"\nWARNING: the model '{feed.model.name}' knows synthetic patients only, and will misread "
        "a person; calibrate one with `twin collect` and `twin train`"
        for feed in understudy.feeds.values()
        if feed.model.name in shipped_models()
    )
    with real_time(robot.clock) as refused:  # A trial, so that the operator knows before agreeing.
        warn_once(*refused)
    # Homing and weighing power the drives too.
    with nullcontext() if isinstance(robot.clock, LockStepClock) else priority():
        bring_up(robot, lambda text, question: confirm(text + notes, question))
    try:
        _rehearse(Session(rig, _Unpowered(robot), understudy))
    except BaseException:
        robot.close()
        raise
    return robot


class _Unpowered(Robot):
    """Reads a robot, and sends it nothing."""

    def __init__(self, robot: Robot) -> None:
        self.spec = robot.spec
        self._robot = robot

    def read(self) -> Observation:
        return self._robot.read()

    def enable(self, command: Command) -> None:
        pass

    def write(self, command: Command) -> None:
        pass

    def halt(self) -> None:
        pass

    def close(self) -> None:
        pass


def _rehearse(session: Session) -> None:
    """Take a spare controller and supervisor through running, holding and yielding.

    Compiled code loads when it is first called, which takes longer than a watchdog waits.
    """
    session.start()
    if session.done:
        return
    session.supervisor.state = State.RUN
    for cause in (None, None, Cause.OPERATOR, Cause.FORCE_LIMIT):
        if cause:
            session.send(Fault(cause, "a rehearsal"))
        session.step()
