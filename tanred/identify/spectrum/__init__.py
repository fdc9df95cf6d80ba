"""Minimum-phase factors of a power spectrum."""
