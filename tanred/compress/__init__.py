"""From the projection to the smallest model that is good enough; one file a kind."""
