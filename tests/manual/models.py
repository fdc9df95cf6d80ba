from manual_models import write_model
from scipy.io import mmwrite
from specimens import chain, ladder, plate


def prepare(folder):
    write_model(folder / "model.mat", plate(24))
    write_model(folder / "circuit.mat", ladder(40))
    structure = chain(100)
    for role in "MKBC":
        mmwrite(folder / f"{role.lower()}.mtx", getattr(structure, role))
    mmwrite(folder / "d.mtx", 1e-4 * structure.K)
