"""Which fields the weights stand for, and how sure that is."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pvheadroom.models.buffers import Floats
from pvheadroom.models.planes import Plane
from pvheadroom_host.fit.mesh import describe_fields, normals
from pvheadroom_host.fit.netload.choose import Candidate
from pvheadroom_host.fit.netload.samples import Samples
from pvheadroom_host.fit.netload.week import solar_day

_REFITS = 9
_REFIT_ROWS = 20_000
_NINETY = 1.645  # standard deviations each way
_LOSSES_UNKNOWN = 0.05  # the plane model assumes typical losses, which no meter can confirm


def rival_weights(samples: Samples, used: Sequence[Candidate], longitude: float) -> tuple[Floats, float]:
    """α refitted on random shares of the days, and the factor from their spread to that of the whole log."""
    _, piece = np.unique(solar_day(samples.time, longitude), return_inverse=True)
    if piece.max() < 5:
        _, piece = np.unique(samples.time // 7200, return_inverse=True)
    pieces = int(piece.max()) + 1
    taken = max(1, int(pieces * min(0.5, _REFIT_ROWS / len(samples))))
    chance = np.random.default_rng(0)
    alphas = [
        used[refit % len(used)].setting.solve(samples.select(chance.permutation(pieces)[piece] < taken))
        for refit in range(_REFITS)
    ]
    return np.array(alphas), float(np.sqrt(taken / max(pieces - taken, 1)))


def _interval(watts: float, rivals: Floats, factor: float) -> dict[str, float]:
    spread = factor * np.sqrt(np.mean((rivals - watts) ** 2))
    reach = _NINETY * float(np.hypot(spread, _LOSSES_UNKNOWN * watts))
    low, high = (float(f"{bound / 1000:.4g}") for bound in (max(0.0, watts - reach), watts + reach))
    return {"kwp_low": low, "kwp_high": high}


def describe(fields: Sequence[Plane], mesh: Sequence[Plane], rivals: Floats, factor: float) -> dict[str, Any]:
    """The capacity in all and of each field with a 90% interval, and how far each field's normal may be off."""
    total = sum(field.watts for field in fields)
    facing, directions = normals(fields), normals(mesh)
    nearest = (directions @ facing.T).argmax(axis=1)
    described = []
    for index, entry in enumerate(describe_fields(fields)):
        own = rivals * (nearest == index)
        found = own @ directions
        cosines = found @ facing[index] / np.maximum(np.linalg.norm(found, axis=1), 1e-9)
        degrees = _NINETY * factor * np.sqrt(np.mean(np.degrees(np.arccos(np.clip(cosines, -1, 1))) ** 2))
        interval = _interval(fields[index].watts, own.sum(axis=1), factor)
        described.append(entry | interval | {"within_degrees": round(min(max(degrees, 5.0), 90.0))})
    kwp = float(f"{total / 1000:.4g}")
    return {"kwp": kwp, **_interval(total, rivals.sum(axis=1), factor), "fields": described}
