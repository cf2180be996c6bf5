"""The seated patient whose arm is strapped into an exoskeleton."""
