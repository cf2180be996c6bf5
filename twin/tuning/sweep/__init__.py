"""`twin sweep`: a grid of runs, and its heat maps."""
