"""Rigs: how a robot and a patient are arranged, and what is measured on them."""
