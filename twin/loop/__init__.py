"""The one loop, for every robot, controller and backend, and a whole run built on it."""
