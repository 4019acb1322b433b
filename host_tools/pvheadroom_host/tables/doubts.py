"""Numbers that can be read, but cannot mean what their column says."""

import re

import numpy as np

from pvheadroom.models.buffers import Floats
from pvheadroom_host.tables.cells import Cells
from pvheadroom_host.tables.energy import looks_like_counter
from pvheadroom_host.tables.naming import quantity_of, unit_of

# What loggers write for "no reading".
_SENTINELS = (-999.0, -999.9, -6999.0, -7999.0, -9999.0, -9999.9, -99999.0)
_SURE_RISES = 100
_ENOUGH_ROWS = 24
# Quantity -> the range of its usual peak in our unit, and the units that would explain another.
_PEAKS = {
    **dict.fromkeys(("p_ac", "p_net", "p_load", "p_import", "p_export"), (30, np.inf, "kW or kWh")),
    **dict.fromkeys(("ghi", "ghi_clear", "poa"), (2, np.inf, "kW/m2")),
    "temp_air": (0, 57, "°F or K"),
    "temp_module": (0, 100, "°F or K"),
}


def without_sentinels(cells: Cells, header: str, values: Floats) -> Floats:
    """A meter can really read -999 W, but then it also has other readings of that size."""
    absent = np.isin(values, _SENTINELS)
    for sentinel in np.unique(values[absent]):
        if (np.abs(values[~absent] / sentinel - 1) < 0.25).any():
            absent &= values != sentinel
    if not absent.any():
        return values
    cells.warn(f"{values[absent][0]:g} in {header!r} counts as unknown ({absent.sum():,} rows).")
    return np.where(absent, np.nan, values)


def seems_energy(header: str, values: Floats) -> bool:
    """Whether a column without a unit is an energy, which must not pass for watts."""
    if re.search(r"energ|yield|ertrag", header, re.I) and not re.search(r"power|leistung", header, re.I):
        return True
    return looks_like_counter(values) and len(np.unique(values)) > _SURE_RISES


def doubt_unit(cells: Cells, name: str, header: str, values: Floats) -> None:
    """Warn if a column that states no unit does not look as if it were in ours."""
    some = values[:: len(values) // 100_003 + 1]
    sizes = np.abs(some[np.isfinite(some) & (some != 0)])
    if (usual := _PEAKS.get(quantity_of(name) or "")) and len(sizes) >= _ENOUGH_ROWS:
        least, most, others = usual
        if not least <= (peak := np.percentile(sizes, 99)) <= most:
            cells.warn(
                f"{header!r} states no unit and peaks near {peak:.3g}, which is odd for {unit_of(name)}. "
                f"If it is in {others}, say so with --unit {header!r}=UNIT."
            )
