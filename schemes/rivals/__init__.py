"""The schemes that the paper compares itself with, reconstructed."""
