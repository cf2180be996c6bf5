"""A seated patient with one foot strapped to a Stewart platform."""
