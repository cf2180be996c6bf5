"""Devices that exist only as their bytes, with a plant behind them.

They share no constant and no parser with the drivers, so that a mistake in one shows against
the other.
"""
