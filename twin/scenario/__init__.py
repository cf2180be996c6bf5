"""Scenarios: their settings, the built-in ones, and reading and writing them as TOML."""
