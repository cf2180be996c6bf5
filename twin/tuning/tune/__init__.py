"""`twin tune`: searching for safe settings, and checking them on unseen people."""
