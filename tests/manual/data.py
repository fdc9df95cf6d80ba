"""Responses of two damped modes, in the files that docs/data.md names."""

import numpy as np

POLES = np.array([-4 + 60j, -15 + 250j])


def write_table(path, header, *columns):
    np.savetxt(path, np.column_stack(columns), delimiter=",", header=header, comments="")


def prepare(folder):
    t = np.arange(1000) / 1000
    impulse = np.exp(np.outer(t, POLES)).imag @ [[1, 0.4], [0.5, -1]]
    impulse += 1e-4 * np.random.default_rng(0).standard_normal(impulse.shape)
    write_table(folder / "impulse.csv", "time (s),tip,middle", t, impulse)
    write_table(folder / "scope.csv", "time,ch1,ch2", t, impulse)
    steps = (np.expm1(np.outer(t, POLES)) / POLES).imag
    np.save(folder / "steps.npy", steps @ [[1, 0.4, 0.4, 0.16], [0.25, -0.5, -0.5, 1]])

    hertz = np.geomspace(1, 100, 120)
    s = 2j * np.pi * hertz[:, None]
    modes = POLES.imag / ((s - POLES) * (s - POLES.conj()))
    gain = modes.sum(axis=1)
    write_table(folder / "bode.csv", "", hertz, 20 * np.log10(abs(gain)), np.angle(gain, deg=True))
    scattering = modes @ [[1, 2, 2, 4], [4, -2, -2, 1]]
    rows = np.column_stack([hertz, scattering.view(float)])
    np.savetxt(folder / "filter.s2p", rows, header="# Hz S RI R 50", comments="")
