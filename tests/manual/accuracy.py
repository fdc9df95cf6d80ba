import numpy as np
import scipy.linalg
from manual_models import package, write_model
from scipy.io import savemat
from specimens import plate

PACKAGE = """
[parameters]
h_top = [1, 1e4]

[matrices]
E = "package.mat:E"
B = "package.mat:B"

[matrices.K]
"package.mat:conduction" = 1
"package.mat:top" = "h_top"
"""


def prepare(folder):
    model = plate(24)
    write_model(folder / "model.mat", model)
    # Modal superposition stands in for another tool.
    rates, modes = scipy.linalg.eigh(-model.A.toarray(), model.E.toarray())
    kept = modes[:, :60]
    other = {"A": -np.diag(rates[:60]), "B": kept.T @ model.B, "C": model.C @ kept}
    savemat(folder / "other.mat", other)
    savemat(folder / "package.mat", package())
    (folder / "package.toml").write_text(PACKAGE)
