"""An exoskeleton that moves with an arm, by predicting it from two armbands (Ren 2018)."""
