"""Is the tolerance met at fresh points, among them the resonances of both models and both ends?"""

import numpy as np

from tanred.verify.ends import errors_beyond_rounding
from tanred.verify.evidence import Evidence, Stage


def check(evidence: Evidence) -> Stage:
    projection, ends = evidence.projection, evidence.ends
    if len(frequencies := evidence.frequencies):
        gaps = evidence.values - evidence.small(frequencies)
        errors = projection.scale.errors(gaps, evidence.values)
        source = f"of {len(frequencies) + len(ends.frequencies)} samples"
    else:  # modal damping has no sparse matrix to solve with
        errors, frequencies = map(np.atleast_1d, projection.distance(evidence.small))
        source = "against a fresh projection"
    errors = np.append(errors, errors_beyond_rounding(projection, evidence.small, ends))
    error, where = errors.max(), float(np.append(frequencies, ends.frequencies)[errors.argmax()])
    return Stage.judge(
        error <= evidence.tolerance, f"largest error {source} {error:.2e}", error, where
    )
