"""maxon EPOS4 drives on a CAN bus."""

from hw.emulators.epos4.drives import Epos4Drives

__all__ = ["Epos4Drives"]
