"""EMG-triggered and adaptive-impedance therapy on a Stewart platform (Meng et al. 2014)."""
