"""Fitting the twin's robot and patient to recorded runs."""
