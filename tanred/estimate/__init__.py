"""How wrong the projection is, and where; one file a kind of estimator."""
