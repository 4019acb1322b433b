import numpy as np
import pytest

from pvheadroom.models.planes import Plane
from pvheadroom_host.fit.mesh import angle_between, describe_fields, group_fields, mesh, normals, weighted


def test_near_the_equator_the_mesh_is_the_upper_half_of_a_geodesic_sphere():
    planes = mesh(5)
    assert len(planes) == (10 * 4**2 + 2 + 20) // 2  # the 20 points on the horizon belong to both halves
    apart = np.degrees(np.arccos(np.sort(normals(planes) @ normals(planes).T)[:, -2]))
    assert 14 < apart.min() <= apart.max() < 19


@pytest.mark.parametrize("latitude", [47, -47, 0])
def test_every_usual_roof_has_a_neighbour(latitude):
    roofs = [Plane(tilt, azimuth) for tilt in range(0, 31, 5) for azimuth in range(0, 360, 15)]
    nearest = (normals(roofs) @ normals(mesh(latitude)).T).max(axis=1)
    assert np.degrees(np.arccos(nearest.min())) < 11


def test_the_south_mirrors_the_north():
    assert {(p.tilt, round((180 - p.azimuth) % 360, 2)) for p in mesh(-40) if p.tilt} == {
        p[:2] for p in mesh(40) if p.tilt
    }
    assert not any(p.tilt > 45 and abs(p.azimuth - 180) < 40 for p in mesh(-40))


def test_neighbours_merge_and_roof_sides_stay_apart():
    planes = [Plane(20, 90), Plane(40, 90), Plane(30, 270), Plane(90, 180), Plane(10, 0)]
    east, west = group_fields(weighted(planes, [2000, 2000, 3000, 0, 30]))
    assert angle_between(east, Plane(30, 90)) < 0.5
    assert angle_between(west, Plane(30, 270)) < 0.5
    assert east.watts + west.watts == 7030
    assert [field["facing"] for field in describe_fields([east, west, Plane(2, 77)])] == [
        "east",
        "west",
        "level",
    ]
    assert group_fields([]) == []
