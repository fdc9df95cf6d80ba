"""The public model classes, with their responses in frequency and in time."""
