"""LSTM-KF (Li et al. 2023): an LSTM estimates torque, and a Kalman filter tracks it."""
