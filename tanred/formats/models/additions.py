"""What the user says about a model beyond its matrices."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from tanred.formats.models.port_words import Port, PortWords, parse_ports


@dataclass(frozen=True)
class Additions:
    dt: float | None = None
    rayleigh: tuple[float, float] | None = None
    damping_ratio: float | None = None
    loss_factor: float | None = None
    mapping: Path | None = None
    nodes: Path | None = None
    inputs: tuple[Port, ...] = ()
    outputs: tuple[Port, ...] = ()

    @classmethod
    def of(
        cls,
        *,
        input_at: PortWords | None = None,
        output_at: PortWords | None = None,
        mapping: str | os.PathLike[str] | None = None,
        nodes: str | os.PathLike[str] | None = None,
        **numbers: Any,
    ) -> "Additions":
        """Parse the options of a command, or of `load`."""
        return cls(
            mapping=None if mapping is None else Path(mapping).expanduser(),
            nodes=None if nodes is None else Path(nodes).expanduser(),
            inputs=parse_ports(input_at, "input"),
            outputs=parse_ports(output_at, "output"),
            **numbers,
        )

    @property
    def damps(self) -> bool:
        return any(way is not None for way in (self.rayleigh, self.damping_ratio, self.loss_factor))

    @property
    def ports(self) -> tuple[tuple[Port, ...], tuple[Port, ...]]:
        return self.inputs, self.outputs

    def overriding(self, weaker: "Additions") -> "Additions":
        """These options, with the gaps filled from `weaker`.

        Any damping option here replaces all the damping options of `weaker`.
        """
        if self.damps:
            weaker = replace(weaker, rayleigh=None, damping_ratio=None, loss_factor=None)
        given = {name: value for name, value in vars(self).items() if _is_given(value)}
        return replace(weaker, **given)


def _is_given(value: Any) -> bool:
    return bool(value) if isinstance(value, tuple) else value is not None
