"""Which roofs the weights stand for, and how sure that is.

The weights of the mesh follow the power well but are poor as a list of roofs: two opposite planes mimic a
level one with more kWp, and noise buys such pairs. So the fields are the fewest that give the same power.
"""

from collections.abc import Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from pvheadroom.models.buffers import Floats
from pvheadroom.models.planes import Plane
from pvheadroom.models.sun import Place
from pvheadroom_host.fit.mesh import describe_fields, mesh, normals
from pvheadroom_host.fit.netload.choose import Candidate
from pvheadroom_host.fit.netload.log import on_planes
from pvheadroom_host.fit.netload.samples import Samples
from pvheadroom_host.fit.netload.week import solar_day

_REFITS = 9
_REFIT_ROWS = 20_000
_MOST_FIELDS = 3
_DIVISIONS = 6  # of the mesh that fields are taken from: about 10° apart
_ROOF_TILT = 50.0
_NINETY = 1.645  # standard deviations each way
# What no meter can confirm: the plane model's typical losses, and its split of GHI into beam and sky.
_LOSSES_UNKNOWN = 0.07
_SHAPE_UNKNOWN = 0.04
_DEGREES_UNKNOWN = 13.0


class Rivals(NamedTuple):
    """α refitted on random shares of the days, and the factor from their spread to that of the whole log."""

    alphas: Floats
    factor: float


class _Roofs(NamedTuple):
    """`misfit` is the share of the squared power that the fields leave unexplained."""

    fields: list[Plane]
    misfit: float

    @property
    def watts(self) -> float:
        return sum(field.watts for field in self.fields)


def refit(samples: Samples, used: Sequence[Candidate], longitude: float) -> Rivals:
    _, piece = np.unique(solar_day(samples.time, longitude), return_inverse=True)
    if piece.max() < 5:
        _, piece = np.unique(samples.time // 7200, return_inverse=True)
    pieces = int(piece.max()) + 1
    taken = max(1, int(pieces * min(0.5, _REFIT_ROWS / len(samples))))
    chance = np.random.default_rng(0)
    alphas = [
        used[turn % len(used)].setting.solve(samples.select(chance.permutation(pieces)[piece] < taken))
        for turn in range(_REFITS)
    ]
    return Rivals(np.array(alphas), float(np.sqrt(taken / max(pieces - taken, 1))))


def _best_sets(planes: Sequence[Plane], x: Floats, curves: Floats, count: int) -> list[_Roofs]:
    """For each curve, the `count` planes that fit it best with positive weights, by trying every set."""
    sets = np.array(list(combinations(range(len(planes)), count)))
    gram = x.T @ x
    gram += 1e-9 * np.trace(gram) / len(gram) * np.eye(len(gram))
    pulls = (x.T @ curves)[sets]
    watts = np.linalg.solve(gram[sets[:, :, None], sets[:, None, :]], pulls)
    explained = np.sum(watts * pulls, axis=1) * (watts >= 0.1 * watts.sum(axis=1, keepdims=True)).all(axis=1)
    found = []
    for curve, best in enumerate(explained.argmax(axis=0)):
        shares = zip(sets[best], np.maximum(watts[best, :, curve], 0).tolist(), strict=True)
        fields = sorted(
            (planes[index]._replace(watts=w) for index, w in shares), key=lambda field: -field.watts
        )
        found.append(
            _Roofs(fields, 1 - explained[best, curve] / max(float(np.sum(curves[:, curve] ** 2)), 1e-9))
        )
    return found


def _interval(watts: float, rivals: Floats, factor: float, other: float = 0.0) -> dict[str, float]:
    spread = factor * np.sqrt(np.mean((rivals - watts) ** 2))
    reach = _NINETY * float(np.hypot(spread, _LOSSES_UNKNOWN * watts))
    low, high = (
        float(f"{bound / 1000:.4g}") for bound in (max(0.0, watts - reach), max(watts + reach, other))
    )
    return {"kwp_low": low, "kwp_high": high}


def _describe(found: _Roofs, rivals: Sequence[_Roofs], factor: float) -> list[dict[str, Any]]:
    facing = normals(found.fields)
    watts = np.zeros((len(rivals), len(facing)))
    degrees = np.zeros_like(watts)
    for row, rival in enumerate(rivals):
        cosines = np.clip(normals(rival.fields) @ facing.T, -1, 1)
        np.add.at(watts[row], cosines.argmax(axis=1), [field.watts for field in rival.fields])
        degrees[row] = np.degrees(np.arccos(cosines.max(axis=0)))
    within = np.hypot(_NINETY * factor * np.sqrt(np.mean(degrees**2, axis=0)), _DEGREES_UNKNOWN)
    return [
        entry | _interval(field.watts, watts[:, n], factor) | {"within_degrees": round(min(within[n], 90))}
        for n, (field, entry) in enumerate(zip(found.fields, describe_fields(found.fields), strict=True))
    ]


def find_roofs(
    day: Samples, place: Place, planes: Sequence[Plane], alpha: Floats, rivals: Rivals
) -> tuple[list[Plane], dict[str, Any]]:
    """The fields, and a summary with 90% intervals. `day` is `log.known_rows`; α weighs `planes`."""
    day = day.averaged(1200)
    curves = on_planes(day, place, planes).x @ np.vstack([alpha, rivals.alphas]).T
    noise = rivals.factor**2 * np.mean((curves[:, 1:] - curves[:, :1]) ** 2) / np.mean(curves[:, 0] ** 2)
    # One field may face any way. Several must look like roofs, or they would only fit the noise.
    anywhere = mesh(place.latitude, _DIVISIONS)
    poleward = normals(anywhere)[:, 1] * np.sign(place.latitude) * (abs(place.latitude) > 23.5)
    roofs = [p for p, lean in zip(anywhere, poleward, strict=True) if p.tilt <= _ROOF_TILT and lean < 0.2]
    on_roofs = on_planes(day, place, roofs).x
    found = _best_sets(anywhere, on_planes(day, place, anywhere).x, curves, 1)
    other_watts = 0.0
    for count in range(2, _MOST_FIELDS + 1):
        more = _best_sets(roofs, on_roofs, curves, count)
        gain = found[0].misfit - more[0].misfit
        if gain < _SHAPE_UNKNOWN**2 + noise:
            other_watts = more[0].watts if gain > 0 else 0.0
            break
        found = more
    best, others = found[0], found[1:]
    interval = _interval(best.watts, np.array([other.watts for other in others]), rivals.factor, other_watts)
    summary = {"kwp": float(f"{best.watts / 1000:.4g}"), **interval}
    return best.fields, summary | {"fields": _describe(best, others, rivals.factor)}
