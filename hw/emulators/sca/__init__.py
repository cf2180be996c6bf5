"""INNFOS SCA actuators, written from the vendor's published CAN protocol."""

from hw.emulators.sca.actuators import ScaActuators

__all__ = ["ScaActuators"]
