"""What looks wrong with imported signals."""
