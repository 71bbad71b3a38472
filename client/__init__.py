"""A user: requests, decodes, verifies and writes files."""
