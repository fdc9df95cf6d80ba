"""Interpolation of values and derivatives at any nodes."""
