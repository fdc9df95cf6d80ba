"""The plan that `info` prints is the one that runs, and the verdict rests on the full model."""

import json
from dataclasses import replace

import numpy as np
import pytest
import scipy.io
from click.testing import CliRunner
from specimens import chain, ladder, plate, response

import tanred
from tanred.cli import main
from tanred.compress.balanced import BalancedCompressor
from tanred.parallel.meter import Meter
from tanred.reduction.loop import Loop
from tanred.reduction.plan import Request, planned


@pytest.mark.parametrize(
    ("model", "options", "words"),
    [
        (plate(), "", "one-sided Krylov projection with real shifts"),
        (plate(wind=40), "--relative-to pair", "two-sided"),
        (plate(8), "--method irka --order 4", "no projection"),
        (plate(8), "--method hankel", "Hankel SVD"),
        (ladder(), "--passive --tol 1e-2", "passive"),
        (chain(), "--band 1 10 --hz", "second-order form"),
    ],
)
def test_info_prints_the_plan_that_reduce_runs(tmp_path, monkeypatch, model, options, words):
    monkeypatch.chdir(tmp_path)
    roles = "ABCE" if isinstance(model, tanred.System) else "MKBC"
    scipy.io.savemat("model.mat", {role: getattr(model, role) for role in roles})
    told, ran = (
        json.loads(CliRunner().invoke(main, f"{command} model.mat {options} --json").stdout)
        for command in ("info", "reduce -o rom.mat")
    )
    assert words in told["plan"] and told["plan"] == ran["plan"]
    assert ran["stop"] == ("order_reached" if "--order" in options else "tolerance_met")


@pytest.mark.parametrize("model", [plate(wind=40), plate(8)], ids=["projected", "whole"])
def test_solves_catch_a_result_that_the_dense_algebra_takes_for_good(monkeypatch, model):
    compress = BalancedCompressor.to_error

    def spoiled(self):
        result = compress(self)
        rom = result.system
        return replace(result, system=tanred.System(rom.A, rom.B, 1.01 * rom.C, E=rom.E))

    monkeypatch.setattr(BalancedCompressor, "to_error", spoiled)
    report = tanred.reduce(model).report
    assert not report.converged and report.error_estimate == pytest.approx(0.01, rel=0.1)


def test_an_old_factor_solves_at_new_points_to_a_share_of_the_projections_error():
    model, points = plate(wind=40), [0j, 30j, 1e3j, 1e6j]
    with planned(model, Request.of(), Meter()) as plan:
        (loop := Loop(plan)).start(1e-4)
        found = np.array(loop.space.iterate(points, np.eye(2)))
        projected = plan.estimator.projection.model.response(np.array(points))
        assert loop.space.work.factorizations == 1
    exact = response(model, points)
    assert (
        abs(found - exact).max(axis=(1, 2)) <= abs(projected - exact).max(axis=(1, 2)) / 10
    ).all()


def test_transfer_of_a_large_model_uses_the_solvers():
    model, points = plate(wind=40), np.array([0, 3j, 2 + 50j])
    assert np.allclose(model.transfer(points), response(model, points), rtol=1e-10, atol=0)
    free = tanred.System(model.A - np.diag(model.A.sum(axis=1)), model.B, model.C, E=model.E)
    free.A = type(model.A)(free.A)
    with pytest.raises(tanred.InputError, match="is a pole"):
        free.transfer(0)
