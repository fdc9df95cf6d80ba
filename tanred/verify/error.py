"""Is the tolerance met at fresh points, among them the resonances of both models?"""

from tanred.verify.evidence import Evidence, Stage


def check(evidence: Evidence) -> Stage:
    if count := len(evidence.frequencies):
        errors = evidence.standard.scale.errors(
            evidence.values - evidence.small(evidence.frequencies), evidence.values
        )
        error, where = errors.max(), float(evidence.frequencies[errors.argmax()])
        source = f"of {count} samples"
    else:  # modal damping has no sparse matrix to solve with
        error, where = evidence.standard.distance(evidence.small)
        source = "against a fresh projection"
    return Stage.judge(
        error <= evidence.tolerance, f"largest error {source} {error:.2e}", error, where
    )
