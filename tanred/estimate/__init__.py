"""Estimators of the projection's error and of where it is largest, one kind in each file."""
