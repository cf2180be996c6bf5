"""The synthetic patient beside published models and measured people."""
