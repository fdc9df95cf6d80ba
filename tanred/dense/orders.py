"""The search for the lowest order that is good enough, which every method shares."""

from collections.abc import Callable
from functools import cache


def lowest_order(passes: Callable[[int], bool], least: int, most: int, gap: int = 0) -> int | None:
    """The lowest order from `least` to `most` that passes, or None if `most` does not.

    The search strides upward from `least`, because low orders are cheap to try, and then bisects.
    An error need not fall with every state: half of a resonance is worse than none of it. So the
    search goes on below up to `gap` orders in a row that fail. Each order is tried once.
    """
    passes = cache(passes)
    least = min(least, most)
    low, high, stride = least - 1, least, 1 + least // 16
    while not passes(high):
        if high == most:
            return None
        low, high, stride = high, min(high + stride, most), stride + 1 + stride // 2
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if passes(middle) else (middle, high)
    order = high - 1
    while order >= max(least, high - 1 - gap):
        high, order = order if passes(order) else high, order - 1
    return high
