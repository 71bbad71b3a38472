"""Multi-access coded caching on real packets."""
