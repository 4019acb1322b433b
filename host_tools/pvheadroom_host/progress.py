"""Progress bars for long work."""

from typing import Any

from tqdm import tqdm


def progress(iterable: Any = None, *, label: str, total: int | None = None, unit: str = "step") -> Any:
    """A tqdm bar on stderr. It shows only on a terminal, and only once the work has taken a second."""
    return tqdm(iterable, desc=label, total=total, unit=unit, disable=None, delay=1.0, leave=False)
