"""Collecting calibration data, training decoders on it, and scoring them."""
