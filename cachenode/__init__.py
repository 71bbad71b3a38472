"""A cache node: keeps its packets on disk and serves them."""
