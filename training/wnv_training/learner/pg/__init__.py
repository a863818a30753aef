"""`pg`, our own policy gradient, in NumPy."""
