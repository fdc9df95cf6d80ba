"""Stages put in order, and the report."""
