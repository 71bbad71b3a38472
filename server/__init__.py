"""The file server: library, origin for placement, round scheduler and encoder."""
