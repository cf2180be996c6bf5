"""Cycles of a taught movement, paced by the patient's motion intensity (Wang et al. 2022)."""
