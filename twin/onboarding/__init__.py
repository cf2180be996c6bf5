"""`twin init`: from a maker's URDF to a robot file and a scenario that runs."""
