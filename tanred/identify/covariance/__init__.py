"""Positive-real models by covariance extension."""
