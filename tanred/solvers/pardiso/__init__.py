"""MKL PARDISO: the solver, its C interface, and a split for two threads."""
