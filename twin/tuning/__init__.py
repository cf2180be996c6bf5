"""Sweeping and tuning a scenario's settings in simulation."""
