"""Fit a filter that gives the sound radiated by a simply supported plate in a baffle.

The 8 x 8 radiation matrix is factored as M = F F*. The filter F' then turns modal velocities into
signals whose energy is the radiated energy.
"""

import numpy as np

from tanred import spectrum

WIDTH, HEIGHT = 0.5, 0.4  # m
SOUND_SPEED = 343.0  # m/s
MODES = np.array([(1, 1), (2, 1), (1, 2), (2, 2), (3, 1), (3, 2), (1, 3), (4, 1)])
FREQUENCIES = 2 * np.pi * np.linspace(0, 1000, 50)


def beam_transform(half_waves, phase):
    """The integral of sin(half_waves pi x) exp(-i phase (x - 1/2)) over 0 < x < 1."""
    turn = 1j**half_waves
    lobes = [np.sinc((half_waves + sign * phase / np.pi) / 2) for sign in (-1, 1)]
    return (turn * lobes[0] - lobes[1] / turn) / 2j


def radiation_matrix(frequency):
    """Rayleigh's integral over the hemisphere; the diagonal holds the radiation efficiencies."""
    k = frequency / SOUND_SPEED
    nodes, weights = np.polynomial.legendre.leggauss(24)
    polar = np.pi / 4 * (nodes + 1)
    trace = k * np.outer(np.sin(polar), np.exp(2j * np.pi * np.arange(48) / 48))
    m, n = MODES.T[:, :, None, None]
    far = beam_transform(m, WIDTH * trace.real) * beam_transform(n, HEIGHT * trace.imag)
    solid_angle = np.pi / 4 * weights * np.sin(polar) * 2 * np.pi / 48
    integral = np.einsum("ipa,jpa,p->ij", far.conj(), far, solid_angle).real
    return k**2 * WIDTH * HEIGHT / np.pi**2 * integral


def main():
    samples = np.array([radiation_matrix(frequency) for frequency in FREQUENCIES])
    results = {}
    for order in (10, 20):
        # M is nearly singular, and only its large part radiates: keep the absolute criterion.
        results[order] = spectrum(samples, FREQUENCIES, order=order, refine=False)
        report = results[order].report
        print(f"order {order}: misfit {report['error_estimate']:.2%}, tau {report['tau']:.2g}")
    return results


if __name__ == "__main__":
    main()
