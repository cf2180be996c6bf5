"""Mirror therapy: the robot plays the movement that the healthy arm's EMG shows."""
