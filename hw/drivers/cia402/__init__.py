"""CANopen CiA 402 drives, with the units of a maxon EPOS4."""

from hw.drivers.cia402.drives import Cia402

__all__ = ["Cia402"]
