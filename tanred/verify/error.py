"""Is the tolerance met at fresh points, among them the resonances of both models and both ends?"""

import numpy as np

from tanred.verify.ends import certain_errors
from tanred.verify.evidence import Evidence, Stage


def check(evidence: Evidence) -> Stage:
    standard, ends = evidence.standard, evidence.ends
    if len(frequencies := evidence.frequencies):
        gaps = evidence.values - evidence.small(frequencies)
        errors = standard.scale.errors(gaps, evidence.values)
        source = f"of {len(frequencies) + len(ends.frequencies)} samples"
    else:  # modal damping has no sparse matrix to solve with
        errors, frequencies = map(np.atleast_1d, standard.distance(evidence.small))
        source = "against a fresh projection"
    errors = np.append(errors, certain_errors(standard, evidence.small, ends))
    error, where = errors.max(), float(np.append(frequencies, ends.frequencies)[errors.argmax()])
    return Stage.judge(
        error <= evidence.tolerance, f"largest error {source} {error:.2e}", error, where
    )
