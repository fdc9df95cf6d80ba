"""The node, direction and coordinates that belong to each row of a structure's matrices."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from tanred.arrays import Array
from tanred.errors import InputError
from tanred.parallel.ranks import Rows


@dataclass(frozen=True)
class Nodes:
    numbers: Array  # as the mesh numbers them
    coordinates: Array  # a row for each node: x and y, or x, y and z

    @classmethod
    def counted(cls, table: Any) -> "Nodes":
        """From coordinates alone, numbered from 1."""
        try:
            coordinates = np.asarray(table, float)
        except (TypeError, ValueError):
            coordinates = np.zeros(0)
        if coordinates.shape[1:] not in ((2,), (3,)) or not np.isfinite(coordinates).all():
            raise InputError(
                "nodes must be a table of finite numbers, with x, y and z in a row for each node; "
                "a file goes to tanred.load"
            )
        return cls(np.arange(1, len(coordinates) + 1), coordinates)

    def in_order(self, rows: Rows) -> Array:
        """The table of `_located` for matrices whose rows go node by node, in the nodes' order."""
        count, dimensions = self.coordinates.shape
        widths = {2: (2,), 3: (3, 6)}[dimensions]
        if rows.total not in [width * count for width in widths]:
            raise InputError(
                f"{count:,} nodes do not give {rows.total:,} rows at "
                f"{' or '.join(map(str, widths))} rows a node; list only the nodes that the "
                "matrices hold, or label the rows with a mapping file"
            )
        at, directions = np.divmod(np.arange(rows.start, rows.stop), rows.total // count)
        return self._located(at, directions + 1)

    def labelled(self, labels: Array) -> Array:
        """The table of `_located` for rows that are labelled by node number and direction."""
        order = np.argsort(self.numbers)
        at = order[np.searchsorted(self.numbers[order], labels[:, 0]).clip(max=len(order) - 1)]
        if (absent := labels[self.numbers[at] != labels[:, 0], 0]).size:
            raise InputError(
                f"node {absent[0]} has a row in the matrices but no coordinates; give the nodes "
                "of the mesh that was exported, with any that the solver added for shells or beams"
            )
        return self._located(at, labels[:, 1])

    def _located(self, at: Array, directions: Array) -> Array:
        """Five columns: the node's number, the direction (1 to 6 for x to rz), x, y and z."""
        located = np.zeros((len(at), 5))
        located[:, 0], located[:, 1] = self.numbers[at], directions
        located[:, 2 : 2 + self.coordinates.shape[1]] = self.coordinates[at]
        return located
