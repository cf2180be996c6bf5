"""INNFOS (MINTASCA) SCA actuators on CAN."""

from hw.drivers.sca.drives import Sca

__all__ = ["Sca"]
