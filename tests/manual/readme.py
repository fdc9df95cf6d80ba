import numpy as np
from launching import stored
from specimens import plate


def prepare(folder):
    """A first-order model, and a chain of masses as CalculiX exports it."""
    stored(plate(12), folder / "model.mat")
    size = 50
    K = 1e8 * (2 * np.eye(size) - np.eye(size, k=1) - np.eye(size, k=-1))
    for suffix, matrix in {"sti": K, "mas": 0.01 * np.eye(size)}.items():
        entries = [(i, j) for j in range(size) for i in range(max(j - 1, 0), j + 1)]
        lines = [f"{i + 1} {j + 1} {matrix[i, j]: .13e}\n" for i, j in entries]
        (folder / f"job.{suffix}").write_text("".join(lines))
    (folder / "job.dof").write_text("".join(f"{1001 + node}.3\n" for node in range(size)))
