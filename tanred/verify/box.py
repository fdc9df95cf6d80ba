"""At which values of its parameters a model is verified, and which of them is the worst."""

from dataclasses import replace
from itertools import product

import numpy as np

from tanred.dense.decomposed import Scales
from tanred.dense.small import SmallModel
from tanred.dense.sums import Sums
from tanred.errors import InputError
from tanred.models.axis import Axis
from tanred.models.box import Box, described
from tanred.models.model import Model
from tanred.verify.evidence import FAILED, NOT_APPLICABLE, Stage

Values = dict[str, float]
CORNERS, RANDOM_VALUES = 8, 4
# The reduced model is searched for instability at MOST_SEARCHED values. A large one gets fewer, so
# that their number times the cube of its order stays within SEARCH_BUDGET.
MOST_SEARCHED, SEARCH_BUDGET = 200, 2e8


def shared_box(model: Model, rom: Model) -> tuple[Box, list[str]]:
    """The ranges in which both models are valid, with a note for each range that differs."""
    for one, other, name in ((model, rom, "full"), (rom, model, "reduced")):
        if alone := [each for each in one.parameters if each not in other.parameters]:
            raise InputError(
                f"only the {name} model depends on {', '.join(alone)}; give each a value, as in "
                f"--set {alone[0]}=VALUE or at={{'{alone[0]}': VALUE}}"
            )
    ranges, notes = {}, []
    for name, full in model.parameters.items():
        own = rom.parameters[name]
        ranges[name] = lo, hi = max(full[0], own[0]), min(full[1], own[1])
        differ = "{} goes from {:g} to {:g} in the full model and {:g} to {:g} in the reduced one"
        differ = differ.format(name, *full, *own)
        if lo > hi:
            raise InputError(f"{differ}, so they have no value in common")
        if full != own:
            notes.append(f"The parameter {differ}; it is verified where both hold.")
    return Box(ranges), notes


def values_to_verify(box: Box, rom: Model) -> list[Values]:
    """Corners, random values, and the value at which the reduced model is most unstable."""
    random, count = np.random.default_rng(0), len(box.ranges)
    if 2**count <= CORNERS:
        corners = list(product((0, 1), repeat=count))
    else:
        # With each corner comes its opposite, so every parameter takes both of its ends.
        halves = [(0,) * count]
        while len(halves) < CORNERS // 2:
            halves = list(dict.fromkeys([*halves, (0, *random.integers(2, size=count - 1))]))
        corners = [*halves, *(tuple(1 - np.array(half)) for half in halves)]
    # This is a Latin hypercube: each parameter takes one value in each equal part of its range.
    parts = np.argsort(random.random((RANDOM_VALUES, count)), axis=0)
    inside = (parts + random.random(parts.shape)) / RANDOM_VALUES
    chosen = [box.values(np.array(place)) for place in (*corners, *inside)]
    chosen += _most_unstable(box, rom, random)
    return list({tuple(values.values()): values for values in chosen}.values())


def _most_unstable(box: Box, rom: Model, random: np.random.Generator) -> list[Values]:
    if "s" in rom._form.names or not rom.order:
        return []
    count = min(MOST_SEARCHED, int(SEARCH_BUDGET / rom._state_count**3))
    places = random.random((count, len(box.ranges)))
    # Half of the search is on the corners, edges and faces, where extremes tend to lie.
    places[::2] = np.clip(3 * places[::2] - 1, 0, 1)
    sums, axis, found = Sums.of(rom), Axis.of(None, rom.dt), []
    for values in map(box.values, places):
        terms, *ports = sums.with_form(sums.form.bound(values)).polynomial
        first, last = (float(np.linalg.norm(terms[k])) or 1.0 for k in (0, -1))
        rate = 1 / rom.dt if rom.dt else (first / last) ** (1 / sums.form.degree)
        small = SmallModel(terms, ports[0], ports[1], ports[2], axis, Scales(rate, rate))
        if (rates := axis.rates(small.poles[small.unstable])).size:
            found.append((rates.real.max(), values))
    return [max(found, key=lambda each: each[0])[1]] if found else []


def worst(stages: list[Stage], values: list[Values]) -> Stage:
    """The worst outcome of one check over all values: failures first, then the largest figure."""

    def severity(index: int) -> tuple[bool, bool, float]:
        stage = stages[index]
        figure = float(np.nan_to_num(stage.figure or 0.0, nan=np.inf))
        return stage.status == FAILED, stage.status != NOT_APPLICABLE, figure

    index = max(range(len(stages)), key=severity)
    if (stage := stages[index]).status == NOT_APPLICABLE:
        return stage
    alike = sum(each.status == stage.status for each in stages)
    tally = f"{stage.status} at {alike} of {len(stages)} values"
    if stage.status != FAILED and not stage.figure:
        return replace(stage, detail=f"{stage.detail}; {tally}")
    detail = f"{stage.detail}; {tally}, worst at {described(values[index])}"
    return replace(stage, detail=detail, values=values[index])
