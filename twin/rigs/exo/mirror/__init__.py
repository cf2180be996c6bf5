"""The healthy arm makes a movement, and the exoskeleton repeats it on the other (Li 2021)."""
