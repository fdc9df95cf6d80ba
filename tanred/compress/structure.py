"""Compression of a structure, by the kind that suits the number of its modes."""

from tanred.arrays import Array
from tanred.compress.balanced import BalancedCompressor
from tanred.compress.congruence import CongruenceCompressor
from tanred.compress.modal import ModalCompressor
from tanred.compress.protocol import Compressed, Compressor
from tanred.dense.normal_modes import ModalModel
from tanred.dense.reference import Reference


class StructureCompressor:
    """Balanced truncation gives the fewest states, but its cost grows with their cube."""

    description = "balanced truncation or, with hundreds of modes, a choice among them"
    few_modes: type[Compressor] = BalancedCompressor
    largest = 300  # the size of the projection up to which `few_modes` takes a few seconds

    def __init__(self, reference: Reference, spurious: Array, allowed: float) -> None:
        model = reference.model
        self._chosen: Compressor | ModalCompressor
        if isinstance(model, ModalModel) and model.size > self.largest:
            self._chosen = ModalCompressor(reference, allowed)
        else:
            self._chosen = self.few_modes(reference, spurious, allowed)

    def to_error(self) -> Compressed:
        return self._chosen.to_error()

    def to_order(self, order: int) -> Compressed:
        return self._chosen.to_order(order)


class SecondOrderCompressor(StructureCompressor):
    description = "a congruence that keeps the second-order form"
    few_modes = CongruenceCompressor
    largest = 150
