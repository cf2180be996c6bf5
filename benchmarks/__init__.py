"""Measurements beside their references. Run one as `python -m benchmarks.NAME`."""
