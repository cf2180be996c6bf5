"""Importing, replaying and fitting recordings."""
