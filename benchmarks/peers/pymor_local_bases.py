"""pyMOR's way to a parametric model: a local basis at each corner of the box, and all joined.

Arguments: MODEL.mat OUTPUT.mat LOCAL_ORDER LOW HIGH FILM...
"""

import sys
from itertools import product

import scipy.io
from pymor.algorithms.gram_schmidt import gram_schmidt
from pymor.algorithms.pod import pod
from pymor.core.logger import set_log_levels
from pymor.models.iosys import LTIModel
from pymor.reductors.bt import BTReductor

set_log_levels({"pymor": "ERROR"})
source, target, order, low, high, *films = sys.argv[1:]
matrices = scipy.io.loadmat(source)
E, B = matrices["E"], matrices["B"]
joined = None
for values in product((float(low), float(high)), repeat=len(films)):
    K = matrices["K"] + sum(h * matrices[name] for name, h in zip(films, values, strict=True))
    reductor = BTReductor(LTIModel.from_matrices(-K.tocsc(), B, B.T, E=E))
    reductor.reduce(int(order))
    if joined is None:
        joined = reductor.V.empty()
    joined.append(gram_schmidt(reductor.V))
# The model is symmetric, so one basis serves both sides, and keeps it stable at every value.
V = pod(joined, rtol=1e-7)[0].to_numpy()
small = {name: V.T @ (matrices[name] @ V) for name in ("E", "K", *films)}
scipy.io.savemat(target, small | {"B": V.T @ B})
