"""Recognising a movement from its muscle synergies (Li 2021)."""
