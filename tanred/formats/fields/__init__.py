"""Mode shapes and transients of a result, on the mesh of its full model."""
