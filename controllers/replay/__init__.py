"""Therapies that play a stored movement on an exoskeleton, and teaching it one."""
