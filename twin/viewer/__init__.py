"""The page in a browser: a run as it happens, or a recording played back."""
