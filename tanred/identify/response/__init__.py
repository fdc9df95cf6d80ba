"""Models from samples of a transfer function."""
