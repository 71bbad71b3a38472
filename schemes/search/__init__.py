"""A search for cyclic schemes with a low load."""
