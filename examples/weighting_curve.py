"""Fit a stable filter to a weighting curve of which only the magnitude is known."""

import numpy as np

from tanred import spectrum

HERTZ = np.linspace(0, 80, 513)


def sensitivity(hertz):
    """Idealized sensitivity to vertical vibration: rises to 4 Hz, is flat to 8 Hz, then falls."""
    hertz = np.maximum(hertz, 1)
    return np.minimum(np.minimum(np.sqrt(hertz / 4), 1), 8 / hertz)


def main():
    results = {}
    for order in (2, 7):
        results[order] = spectrum(sensitivity(HERTZ) ** 2, 2 * np.pi * HERTZ, order=order)
        print(f"order {order}: off by {results[order].report['error_db']:.3f} dB (rms)")
    return results


if __name__ == "__main__":
    main()
