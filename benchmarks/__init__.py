"""Measurements beside their references. Run some as `python -m benchmarks NAME...`."""
