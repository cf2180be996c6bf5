"""The page that shows a real patient what to do."""
