"""Other ways to write the equations of a `Physics`. None changes its response."""

from dataclasses import replace

import numpy as np
from plain_solves import equilibration, sizes_at
from scipy import sparse

# How often each form is drawn. Only the last gives the equations and the unknowns different mixes.
FORMS = {"clean": 0.4, "permuted": 0.1, "scaled": 0.15, "mixed": 0.15, "mixed unsymmetrically": 0.2}


def scrambled(model, form, rng):
    if form == "clean":
        return model
    rows, columns = equilibration(sizes_at(model.terms, model.slowest))
    right = _change(form, columns, rng)
    left = _change(form, rows, rng) if form == "mixed unsymmetrically" else right
    terms = [sparse.csr_array(left.T @ term @ right) for term in model.terms]
    return replace(model, terms=terms, B=left.T @ model.B, C=model.C @ right, Cv=model.Cv @ right)


def _change(form, levels, rng):
    n = len(levels)
    change = sparse.eye_array(n, format="csr")
    if form.startswith("mixed"):
        # Neighbours are brought to one size first, or the sum would round the smaller one away.
        pairs = np.arange(n - 1) % 2 == 0
        above, below = rng.uniform(-0.6, 0.6, (2, n - 1)) * pairs
        mix = change + sparse.diags_array([above, below], offsets=[1, -1])
        change = sparse.diags_array(levels) @ mix @ sparse.diags_array(1 / levels)
    if form != "permuted":
        change = change @ sparse.diags_array(10 ** rng.uniform(-3, 3, n))
    return sparse.csr_array(change)[:, rng.permutation(n)]
