"""Each therapy: its exercise, metrics, plots, patient's page, calibration, scenarios and checks."""
