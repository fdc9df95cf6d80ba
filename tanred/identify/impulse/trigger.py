"""The start of a response in a record that begins before it."""

import numpy as np

from tanred.arrays import Array
from tanred.errors import InputError

# A change counts if it is above this fraction of the range, which is a few quantization steps of an
# oscilloscope, and above this many standard deviations of the noise.
_SHARE, _DEVIATIONS = 0.03, 6


def after_trigger(
    times: Array, values: Array, start: float | None, notes: list[str]
) -> tuple[Array, Array]:
    """The samples from `start` on, less the level before it, and their times counted from it.

    Without a `start` it is time 0, and the system must be at rest until then.
    """
    shifted = times - (start or 0.0)
    early = int(np.sum(shifted < -1e-3 * np.abs(np.diff(times)).min()))
    if not early or np.any(np.diff(times) <= 0):
        return shifted.clip(0) if not early else shifted, values
    if start is None and (onset := _onset(values, early)) is not None:
        if onset <= max(2, early // 4) or early == len(times):
            notes.append(f"The response is under way from {times[0]:g}, which is taken as time 0.")
            return times - times[0], values
        raise InputError(
            f"the response starts before time 0, by {times[onset]:g} at the latest, as with a "
            "trigger on its own edge; give the time of the step or impulse with --start"
        )
    if early > len(times) - 2:
        raise InputError(f"the record ends at {times[-1]:g}; give an earlier --start")
    level = values[:early].mean(axis=0)
    notes.append(
        f"The {early} samples before time {start or 0:g} are left out, and their mean, "
        f"{', '.join(f'{x:.4g}' for x in level.ravel()[:8])}, is subtracted as an offset."
    )
    return shifted[early:].clip(0), values[early:] - level


def _onset(values: Array, early: int) -> int | None:
    """The first of the `early` samples that differs from the level at rest, if any does."""
    flat = values.reshape(len(values), -1)
    change = abs(flat - flat[0])
    # Fourth differences remove a smooth response and multiply noise by √70.
    noise = (
        np.median(abs(np.diff(flat, 4, axis=0)), axis=0) / 0.67 / 70**0.5 if len(flat) > 4 else 0
    )
    limit = np.maximum(_SHARE * change.max(axis=0), _DEVIATIONS * 2**0.5 * noise)
    moved = np.flatnonzero((change[:early] > limit).any(axis=1))
    return int(moved[0]) if moved.size else None
