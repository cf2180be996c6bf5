"""The ankle platform and its decoder."""
