"""Experiments: real services run over a grid of rings and schemes."""
