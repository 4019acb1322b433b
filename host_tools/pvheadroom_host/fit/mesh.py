"""The orientations that a fit may choose from, and the roofs that its weights stand for."""

from collections.abc import Iterable, Sequence
from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike

from pvheadroom.models.buffers import Floats
from pvheadroom.models.planes import Plane, core_planes

__all__ = ["angle_between", "describe_fields", "group_fields", "mesh", "normals", "plane_along", "weighted"]

_TROPIC = 23.5
_FLAT_TILT = 5.0
_COMPASS = ("north", "north-east", "east", "south-east", "south", "south-west", "west", "north-west")


def normals(planes: Sequence[Plane]) -> Floats:
    """Unit vectors (east, north, up), one row for each plane."""
    return np.array([(p.east, p.north, p.up) for p in core_planes(planes)]).reshape(-1, 3)


def plane_along(normal: ArrayLike, watts: float = 1.0) -> Plane:
    """The plane with this normal, which may have any length."""
    east, north, up = np.asarray(normal, dtype=np.float64)
    tilt, azimuth = np.degrees([np.arctan2(np.hypot(east, north), up), np.arctan2(east, north)])
    return Plane(float(tilt), float(azimuth % 360), float(watts))


def angle_between(first: Plane, second: Plane) -> float:
    """Degrees between the two normals."""
    one, other = normals([first, second])
    return float(np.degrees(np.arccos(np.clip(one @ other, -1, 1))))


def _geodesic_sphere(divisions: int) -> Floats:
    """An icosahedron with a corner at the zenith and one due south, each edge cut into `divisions`."""
    ring = float(np.degrees(np.arctan(2)))
    corners = normals(
        [Plane(0, 0), Plane(180, 0)]
        + [Plane(ring if step % 2 == 0 else 180 - ring, 180 + 36 * step) for step in range(10)]
    )
    neighbours = corners @ corners.T > 0.4
    faces = [face for face in combinations(range(12), 3) if neighbours[np.ix_(face, face)].all()]
    shares = [(a, b, divisions - a - b) for a in range(divisions + 1) for b in range(divisions + 1 - a)]
    points = np.concatenate([np.array(shares) @ corners[list(face)] for face in faces])
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    repeated = np.tril(points @ points.T > 1 - 1e-6, -1).any(axis=1)
    return np.asarray(points[~repeated])


def mesh(latitude: float, divisions: int = 4) -> list[Plane]:
    """Planes of 1 W about 63°/`divisions` apart, from level to vertical, flattest first.

    Outside the tropics, steep planes that face the pole are left out: they see too little sun to be told
    from diffuse light.
    """
    points = _geodesic_sphere(divisions)
    keep = points[:, 2] > -1e-6
    if abs(latitude) > _TROPIC:
        keep &= points[:, 1] < 0.6
    points = points[keep] * (1, -1 if latitude < 0 else 1, 1)
    planes = (plane_along(point) for point in points)
    return sorted(Plane(min(round(p.tilt, 2), 90.0), round(p.azimuth, 2) % 360) for p in planes)


def weighted(planes: Sequence[Plane], watts: ArrayLike) -> list[Plane]:
    """The planes to which a fit gave any power, with that power."""
    pairs = zip(planes, np.asarray(watts, dtype=np.float64), strict=True)
    return [plane._replace(watts=float(share)) for plane, share in pairs if share > 0]


def _merged(planes: Sequence[Plane]) -> Plane:
    watts = np.array([plane.watts for plane in planes])
    return plane_along(watts @ normals(planes), watts.sum())


def group_fields(planes: Iterable[Plane], within: float = 35.0, least_share: float = 0.08) -> list[Plane]:
    """Merge a mesh's weights into fields, largest first. The total power is kept.

    A roof between mesh points spreads over its neighbours, so planes less than `within` degrees apart become
    one. A field with under `least_share` of the power joins the nearest other.
    """
    fields = [plane for plane in planes if plane.watts > 0]
    total = sum(field.watts for field in fields)
    while len(fields) > 1:
        unit = normals(fields)
        cosines = unit @ unit.T - 3 * np.eye(len(fields))
        first, second = map(int, np.unravel_index(cosines.argmax(), cosines.shape))
        if cosines[first, second] < np.cos(np.radians(within)):
            first = int(np.argmin([field.watts for field in fields]))
            if fields[first].watts >= least_share * total:
                break
            second = int(cosines[first].argmax())
        rest = [field for index, field in enumerate(fields) if index not in (first, second)]
        fields = [*rest, _merged([fields[first], fields[second]])]
    return sorted(fields, key=lambda field: -field.watts)


def describe_fields(fields: Iterable[Plane]) -> list[dict[str, float | str]]:
    """kWp, tilt, azimuth and compass point of each field, for a summary."""
    return [
        {
            "kwp": float(f"{field.watts / 1000:.4g}"),
            "tilt": round(field.tilt, 1),
            "azimuth": round(field.azimuth, 1),
            "facing": "level" if field.tilt < _FLAT_TILT else _COMPASS[round(field.azimuth / 45) % 8],
        }
        for field in fields
    ]
