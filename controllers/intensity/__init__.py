"""A taught movement, replayed at a speed and with an assistance that motion intensity sets."""
