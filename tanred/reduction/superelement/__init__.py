"""Superelements: a structure reduced to its interface and a few inner coordinates."""
