"""The angles of an arm, from inertial units on its upper arm and forearm."""
