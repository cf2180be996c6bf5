"""What can be learnt from recordings: signal quality, replay, and the twin's parameters."""
