"""Models from an impulse or step response."""
