"""The compiled part of a limb: everything that runs at each step, on one state record.

Mechanics run at the physics step, sensors at 1 kHz and the nervous system at 100 Hz, so the
noise does not depend on the step.
"""
