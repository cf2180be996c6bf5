"""The arm robot: region control, and assist as needed."""
