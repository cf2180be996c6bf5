"""Run folders: writing them so that a crash loses little, and reading them back."""
