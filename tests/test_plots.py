"""What the plots of models from data show, and the panels that all plots share."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import tanred
from tanred.formats.writers import fit_plot, panels, plot
from tanred.identify.impulse.uneven import realize_uneven


@pytest.mark.parametrize("measure", ["peak", "pair", "point"])
def test_the_misfit_of_a_fit_is_that_of_its_report(measure):
    omega = np.geomspace(0.1, 100, 40)
    s = 1j * omega
    values = np.column_stack([1 / (s + 1) ** 1.5, 1e-3 / np.sqrt(s + 5), 0 * s])
    result = tanred.fit(omega, values, order=3, relative_to=measure)
    _, phase, misfit, _ = fit_plot.draw(result, title="lags", relative_to=measure).axes
    assert misfit.lines[0].get_ydata().max() == pytest.approx(result.report["error_estimate"])
    assert_allclose(phase.lines[0].get_ydata(), -1.5 * np.degrees(np.arctan(omega)))
    assert misfit.get_xscale() == "log"


@pytest.mark.parametrize(("spacing", "scale"), [(np.geomspace, "log"), (np.linspace, "linear")])
def test_times_over_many_decades_get_a_logarithmic_axis(spacing, scale):
    times = np.append(0, spacing(1e-4, 10, 60))
    result = realize_uneven(times, 1 - np.exp(-times), step=True, order=1)
    response, misfit, _ = fit_plot.draw(result, title="heating").axes
    assert response.get_xscale() == misfit.get_xscale() == scale


def test_a_complex_model_shows_its_negative_frequencies():
    result = tanred.reduce(tanred.System(np.diag([-0.1 - 5j, -1 + 2j]), [1, 1], [1, 1]))
    magnitude = plot.draw(result, title="rotor").axes[0]
    omega, gain = magnitude.lines[-1].get_data()
    assert magnitude.get_xlim()[0] < omega[gain.argmax()] == pytest.approx(-5, rel=0.02)


def test_rounding_does_not_flip_the_phase_of_a_negative_response():
    axes = Figure().subplots()
    panels.draw_phase(axes, np.arange(3), -1 + 1e-16j * np.array([1, -1, 1]))
    assert_allclose(axes.lines[0].get_ydata(), [-180] * 3)


def test_a_reciprocal_pair_gives_way_to_those_that_differ():
    values = np.array([[4, 3, 3, 1], [2, 1, 1, 1]])
    assert panels.strongest_pairs(values).tolist() == [0, 1, 3, 2]
