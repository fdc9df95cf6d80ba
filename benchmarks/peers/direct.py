"""One factorization and solve at each frequency, with tanred's solver: MODEL OUTPUT FREQUENCY...

The ordering is found once. The seconds reported are those of each frequency after the first.
"""

import json
import sys
import time

import numpy as np

import tanred
from tanred.solvers.pencil import Pencil

source, output, *frequencies = sys.argv[1:]
values, times = [], []
with Pencil(tanred.load(source)) as pencil:
    for s in 1j * np.array(frequencies, float):
        states = pencil.factor(s).solve(pencil.ports_at(s, False))
        values.append(pencil.read(s, states, np.eye(states.shape[1])))
        times.append(time.perf_counter())
np.save(output, values)
print(json.dumps({"seconds_each": np.diff(times).mean(), "solver": pencil.solver.name}))
