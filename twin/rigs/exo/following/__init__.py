"""The exoskeleton follows an arm: the other one, a therapist's, or the one in it (Ren 2018)."""
