"""One scenario laid out: a setup, an exercise, and what a therapy makes of the recording."""
