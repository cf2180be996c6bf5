"""Myo armbands, each behind a BLED112 dongle of its own."""

from hw.emulators.myo.bands import MyoBands

__all__ = ["MyoBands"]
