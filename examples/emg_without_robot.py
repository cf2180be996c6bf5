"""Raw EMG and joint torque for three curls with a 2 kg weight, with no robot."""

import numpy as np

from human_models import Arm, Electrodes, Follow, simulate

times = np.linspace(0, 9, 901)
elbow = np.radians(65 - 55 * np.cos(2 * np.pi * times / 3))
curls = Follow(times, {"elbow": elbow})

for patient in ("healthy", "spastic", "tremor"):
    trial = simulate(
        Arm(patient, seed=1),
        curls,
        duration=9,
        start={"elbow": elbow[0]},
        payload=2.0,
        sensors=[Electrodes(("biceps", "triceps"))],
    )
    emg = trial["emg.biceps"]  # V, at 1 kHz
    torque = trial["true_torque.elbow"]  # N m, at 100 Hz
    angle = np.degrees(trial["true_angle.elbow"][300:])
    print(
        f"{patient:8} biceps {1e6 * emg.std():3.0f} uV RMS, peak torque {torque.max():4.1f} N m, "
        f"elbow {angle.min():3.0f} to {angle.max():3.0f} deg"
    )
