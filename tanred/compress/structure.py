"""Compression of a structure, by the kind that suits the number of its modes."""

from tanred.arrays import Array
from tanred.compress.balanced import BalancedCompressor
from tanred.compress.congruence import CongruenceCompressor
from tanred.compress.modal import ModalCompressor
from tanred.compress.protocol import Compressed, Compressor
from tanred.dense.normal_modes import ModalModel
from tanred.dense.reference import Reference

# Balancing is used up to this size of the projection, and the greedy congruence up to this many
# modes of the result. Beyond them, choosing among the modes is far quicker.
LARGEST_BALANCED, MOST_GREEDY = 300, 80


class StructureCompressor:
    """Balanced truncation gives the fewest states, but its cost grows with their cube."""

    description = "balanced truncation or, with hundreds of modes, a choice among them"

    def __init__(self, reference: Reference, spurious: Array, allowed: float) -> None:
        self._arguments = reference, spurious, allowed

    def _chosen(self, order: int | None) -> Compressor | ModalCompressor:
        reference, _, allowed = self._arguments
        if isinstance(reference.model, ModalModel) and reference.model.size > LARGEST_BALANCED:
            return ModalCompressor(reference, allowed)
        return BalancedCompressor(*self._arguments)

    def to_error(self) -> Compressed:
        return self._chosen(None).to_error()

    def to_order(self, order: int) -> Compressed:
        return self._chosen(order).to_order(order)


class SecondOrderCompressor(StructureCompressor):
    """The greedy congruence gives fewer states, but finds them one by one."""

    description = "a congruence that keeps the second-order form"

    def _chosen(self, order: int | None) -> Compressor | ModalCompressor:
        reference, _, allowed = self._arguments
        if isinstance(reference.model, ModalModel):
            modal = ModalCompressor(reference, allowed)
            if (order // 2 if order else modal.needed) > MOST_GREEDY:
                return modal
        return CongruenceCompressor(*self._arguments)
