"""MS-LSTM Dueling, which predicts an arm's angles from its motion and its EMG (Ren 2018)."""
