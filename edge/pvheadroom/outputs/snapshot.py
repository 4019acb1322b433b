"""What the gateway hands to its outputs."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple


class Snapshot(NamedTuple):
    """One row. `time` is in seconds since 1970, UTC; `revision` is None without coefficients.

    `values` is by stored column name, with NaN for unknown. `flags` are joined by spaces. `faults` has every
    device by name, with empty text for one that is well. The outputs keep it, so it must not change later.
    """

    time: float
    revision: int | None
    values: Mapping[str, float]
    flags: str
    faults: Mapping[str, str]


# (columns, since, step_s) -> rows of (time, one mean for each column), in time order; None is unknown.
History = Callable[[Sequence[str], float, float], Iterable[Sequence[float | None]]]
