from manual_models import package
from scipy.io import mmwrite, savemat


def prepare(folder):
    matrices = package()
    savemat(folder / "package.mat", matrices)
    for h in (10, 40, 100):
        export = folder / f"h{h}"
        export.mkdir()
        mmwrite(export / "K.mtx", matrices["conduction"] + h * matrices["top"])
        for role in "EB":
            mmwrite(export / f"{role}.mtx", matrices[role])
