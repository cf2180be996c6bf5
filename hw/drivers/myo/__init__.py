"""A Thalmic Myo armband behind a BLED112 Bluetooth dongle."""

from hw.drivers.myo.band import Myo

__all__ = ["Myo"]
