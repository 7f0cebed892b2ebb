"""The one way in which the simulator's inner loops are compiled."""

from collections.abc import Callable
from typing import Any

from numba import njit


def compiled(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """`numba.njit`, cached beside the source, or else in the user's cache, or else not at all.

    Numba renews a cache only when its own file changes, so a kernel calls none from another file.
    """

    def decorate(function: Callable[..., Any]) -> Any:
        try:
            return njit(cache=True, nogil=True, **options)(function)
        except RuntimeError:  # Numba found no folder that it can write to.
            return njit(nogil=True, **options)(function)

    return decorate
