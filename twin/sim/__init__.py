"""The simulated robot and patient. Only this package touches PyBullet."""
