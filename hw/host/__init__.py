"""A lab's drivers put together as one robot: its checks, its cycle, and the doctor."""
