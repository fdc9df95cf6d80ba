"""From the rows of the full model to the nodes of its mesh, by their labels."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from tanred.arrays import Array, Matrix
from tanred.errors import InputError
from tanred.formats.fields.deck import Mesh
from tanred.formats.matrices.labels import TEMPERATURE, packed
from tanred.formats.models.placing import FACE_WEIGHTS

QUANTITIES = {"displacement": (1, 2, 3), "rotation": (4, 5, 6), "temperature": (TEMPERATURE,)}
QUANTITIES |= {"pressure": (8,), "voltage": (9,)}
# Displacements count as noise below this share of the largest rotation times the mesh's size.
# The same holds for rotations against displacements.
NEGLIGIBLE = 1e-3
# Of the pairs of nodes that the matrices couple, this share may have no element in common.
STRAY = 0.02
_ADVICE = "give the deck from which the matrices were exported"


@dataclass(frozen=True)
class Quantity:
    rows: Array
    to_nodes: Matrix  # maps the state to nodal values, ordered node by node
    width: int


class Layout:
    """Where each row of the model lies on the mesh. Labels that do not fit it are refused."""

    def __init__(self, mesh: Mesh, labels: Array) -> None:
        self.mesh, self.notes = mesh, list[str]()
        nodes, directions = labels.T
        self._at = at = np.searchsorted(mesh.numbers, nodes).clip(max=len(mesh.numbers) - 1)
        self._inside = inside = mesh.numbers[at] == nodes
        absent = np.unique(nodes[~inside])
        if absent.size and (absent[0] < mesh.numbers[-1] or len(absent) > mesh.spare):
            raise InputError(
                f"the mesh does not match the labels: {len(absent):,} node(s) with rows, such as "
                f"{absent[0]}, are not in {mesh.path}; {_ADVICE}"
            )
        if absent.size:
            self.notes.append(
                f"{len(absent):,} node(s) with numbers above the deck's are taken as the solver's "
                "own, for incompatible modes or knots, and are not written."
            )
        weights = np.zeros(len(labels))
        weights[inside] = self._weights(at[inside], directions[inside])
        self.quantities = {}
        for name, own in QUANTITIES.items():
            if (rows := np.flatnonzero(inside & np.isin(directions, own))).size:
                places = at[rows] * len(own) + directions[rows] - own[0]
                shape = (len(mesh.numbers) * len(own), len(labels))
                matrix = sparse.csr_array((weights[rows], (places, rows)), shape=shape)
                self.quantities[name] = Quantity(rows, matrix, len(own))
        if not self.quantities:
            raise InputError(f"no row is labelled as one of: {', '.join(QUANTITIES)}")
        if other := inside.sum() - sum(len(each.rows) for each in self.quantities.values()):
            self.notes.append(f"{other:,} row(s) of an unknown kind are not written.")
        self.has_rows = np.bincount(at[inside], minlength=len(mesh.numbers)) > 0
        self._explain_missing_rows()

    def _weights(self, at: Array, directions: Array) -> Array:
        """Each row's share of its node. A CalculiX shell or beam node has several a direction."""
        keys = packed(at, directions)
        order = np.argsort(keys, kind="stable")
        _, starts, counts = np.unique(keys[order], return_index=True, return_counts=True)
        most = np.zeros(len(self.mesh.numbers), int)
        np.maximum.at(most, owners := at[order[starts]], counts)
        whole, weights = counts == most[owners], np.zeros(len(at))
        # A fixed rotation removes a row too. The other faces then move alike, so take their mean.
        if self.mesh.held.size:
            weights[order] = np.repeat(1 / counts, counts)
        for count, shares in ({1: (1,)} | FACE_WEIGHTS).items():
            rows = order[starts[whole & (counts == count), None] + np.arange(count)]
            weights[rows] = np.divide(shares, sum(shares))
        if counts.max(initial=0) > 1:
            # A support fixes the mean of the faces at 0, though the remaining faces move.
            held = np.isin(packed(self.mesh.numbers[at], directions), packed(*self.mesh.supports.T))
            weights[held] = 0
            self.notes.append(
                "A shell or beam node shows the mean of the nodes that CalculiX expands it to."
            )
        return weights

    def _explain_missing_rows(self) -> None:
        mesh = self.mesh
        used = np.unique(np.concatenate([cells.ravel() for cells in mesh.cells.values()]))
        without = mesh.numbers[used[~self.has_rows[used]]]
        loose = np.setdiff1d(without, mesh.held)
        if mesh.undrawn:
            self.notes.append(f"Elements of type {', '.join(mesh.undrawn)} are not drawn.")
        if mesh.constraints:
            self.notes.append(
                f"The deck has {', '.join(mesh.constraints)}. A direction that depends on others "
                "has no row and is shown as 0, though it may move; local axes are drawn as global."
            )
        elif loose.size and (mesh.held.size or len(loose) > len(used) / 2):
            raise InputError(
                f"the mesh does not match the labels: {len(loose):,} node(s) of {mesh.path}, such "
                f"as {loose[0]}, have no rows and are in no *BOUNDARY; {_ADVICE}"
            )
        elif loose.size:
            self.notes.append(
                f"{len(loose):,} node(s) have no rows and are taken as fixed. {mesh.path} has no "
                "*BOUNDARY to confirm that: see the array has_rows."
            )

    def check_couplings(self, matrices: list[Matrix]) -> None:
        """Refuse a mesh that has the right node numbers in the wrong elements."""
        mesh, count = self.mesh, len(self.mesh.numbers)
        if mesh.constraints or mesh.undrawn:
            return
        # A sample of about 2,000 rows is enough to expose a wrong mesh.
        rows = np.arange(0, len(self._at), 1 + len(self._at) // 2000)
        entries = sparse.coo_array(sum(abs(sparse.csr_array(each[rows])) for each in matrices))
        first, second = self._at[rows[entries.row]], self._at[entries.col]
        # At a support of shells, the solver's own constraints reach past the element.
        held = np.isin(mesh.numbers, mesh.held)
        kept = (first != second) & (entries.data != 0) & ~held[first] & ~held[second]
        kept &= self._inside[rows[entries.row]] & self._inside[entries.col]
        if not kept.any():
            return
        members = sparse.hstack([_members(cells, count) for cells in mesh.cells.values()]).tocsr()
        stray = members[first[kept]].multiply(members[second[kept]]).sum(axis=1) == 0
        if stray.mean() > STRAY:
            pair = [mesh.numbers[each[kept][stray][0]] for each in (first, second)]
            raise InputError(
                f"the mesh does not match the matrices: they couple nodes that share no element "
                f"in {mesh.path}, such as {pair[0]} and {pair[1]}; {_ADVICE}"
            )

    def on_nodes(self, state: Array) -> dict[str, Array]:
        return {
            name: (each.to_nodes @ state).reshape((-1, 3) if each.width == 3 else -1)
            for name, each in self.quantities.items()
        }

    def units(self, sizes: Array) -> Array:
        """For each row, one over the largest of the `sizes` of its quantity; 0 if not written."""
        peaks = {name: sizes[each.rows].max() for name, each in self.quantities.items()}
        if {"displacement", "rotation"} <= peaks.keys():
            length = np.ptp(self.mesh.points, axis=0).max() or 1.0
            moved, turned = peaks["displacement"], peaks["rotation"]
            peaks["displacement"] = max(moved, NEGLIGIBLE * turned * length)
            peaks["rotation"] = max(turned, NEGLIGIBLE * moved / length)
        units = np.zeros(len(sizes))
        for name, each in self.quantities.items():
            units[each.rows] = 1 / peaks[name] if peaks[name] else 0
        return units


def _members(cells: Array, count: int) -> Matrix:
    """The incidence matrix, nodes x elements."""
    owners = np.repeat(np.arange(len(cells)), cells.shape[1])
    return sparse.csr_array((np.ones(cells.size), (cells.ravel(), owners)), (count, len(cells)))
