"""The supine patient whose palm is tied to an end-effector robot."""
