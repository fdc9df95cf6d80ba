"""A random signal with one resonance, in the files that docs/spectra.md names."""

import numpy as np
from scipy import signal

DENOMINATOR = [1, -1.2, 0.7]


def prepare(folder):
    hertz, response = signal.freqz(1, DENOMINATOR, np.linspace(0, 180, 129), fs=360)
    rows = np.column_stack([hertz, abs(response) ** 2])
    np.savetxt(folder / "psd.csv", rows, delimiter=",", header="f (Hz),PSD", comments="")
    noise = np.random.default_rng(0).standard_normal(8192)
    np.save(folder / "record.npy", signal.lfilter([1], DENOMINATOR, noise))
    np.savetxt(folder / "lags.csv", np.fft.irfft(abs(response) ** 2)[:4])

    # The positive-real F(z) = (2 + z) / (2 - z): F(0), F(0.5), F'(0.5) and F(0.3 + 0.4j).
    values = [1, 2.5 / 1.5, 4 / 1.5**2, (2.3 + 0.4j) / (1.7 - 0.4j)]
    (folder / "values.csv").write_text("".join(f"{value:.15g}\n" for value in values))
