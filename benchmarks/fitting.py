"""`tanred.fit` beside scikit-rf's vector fitting, on Touchstone files. Both models are stable.

n common poles of a p-port are n x p states; tanred is given the same states, then the same poles.
"""

import time
import warnings

import numpy as np
import skrf
from models import public
from skrf.io.touchstone import Touchstone
from skrf.vectorFitting import VectorFitting
from threadpoolctl import threadpool_limits

from tanred.identify.response.fit import fit

# Numbers of poles; scikit-rf starts from two real ones and the rest in pairs.
CASES = {
    "ring_slot.s2p": (4, 6),
    "ring_slot_measured.s1p": (4, 12),
    "hfss_twoport.s2p": (4, 8),
    "BFU520_05V0_010mA_NF_SP.s2p": (4, 8),
    "cst_example_4ports.s4p": (12, 24),
    "Agilent_E5071B.s4p": (24, 54),
}


def timed(work, *arguments, **options):
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        start = time.process_time()
        return work(*arguments, **options), time.process_time() - start


def compare(path, poles):
    hertz, values = Touchstone(path).get_sparameter_arrays()
    w, ports = 2 * np.pi * hertz, range(values.shape[1])

    def figures(fitted, seconds):
        return f"{np.sqrt(np.mean(abs(fitted - values) ** 2)):.2e} in {seconds:.3f} s"

    peer = VectorFitting(skrf.Network(f=hertz, f_unit="Hz", s=values))
    _, seconds = timed(peer.vector_fit, n_poles_real=2, n_poles_cmplx=poles // 2 - 1)
    theirs = np.array([[peer.get_model_response(i, j, hertz) for j in ports] for i in ports])
    yield f"scikit-rf {figures(theirs.transpose(2, 0, 1), seconds)}"
    for label, size in (("states", {"order": poles * len(ports)}), ("poles", {"poles": poles})):
        result, seconds = timed(fit, w, values, stable=True, **size)
        m = result.model
        ours = [m.C @ np.linalg.solve(1j * each * m.E - m.A, m.B) + m.D for each in w]
        yield f"same {label} {figures(np.array(ours), seconds)}"


def rows(work):
    for name, counts in CASES.items():
        for poles in counts:
            path = public(f"touchstone/{name}")
            yield f"{name}, {poles} poles: RMS error", "; ".join(compare(path, poles))
