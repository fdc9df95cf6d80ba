from manual_models import write_model
from specimens import plate


def prepare(folder):
    write_model(folder / "model.mat", plate(24))
