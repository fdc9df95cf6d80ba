"""Compressors, from the projection to the smallest accurate model; one kind in each file."""
