"""Which way a plant's modules face."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pvheadroom.models.planes import Plane
from pvheadroom_host.report.page import COLOURS

__all__ = ["draw_orientation"]


def draw_orientation(
    axes: Any, fields: Sequence[Plane], weights: Sequence[Plane] = (), candidates: Sequence[Plane] = ()
) -> None:
    """On polar axes: the mesh as dots, its weights as discs whose area is power, and each field's kWp."""

    def position(planes: Sequence[Plane]) -> tuple[Any, list[float]]:
        return np.radians([plane.azimuth for plane in planes]), [plane.tilt for plane in planes]

    axes.set_theta_zero_location("N")
    axes.set_theta_direction(-1)
    axes.set_xticks(np.radians([0, 90, 180, 270]), ["N", "E", "S", "W"])
    axes.set_yticks([30, 60, 90], ["30°", "60°", "90°"], color=COLOURS[-1])
    axes.set_ylim(0, 95)
    axes.scatter(*position(candidates), s=3, color="#aaaaaa", linewidths=0)
    total = sum(plane.watts for plane in weights)
    areas = [600 * plane.watts / total for plane in weights]
    axes.scatter(*position(weights), s=areas, color=COLOURS[0], alpha=0.45, linewidths=0)
    axes.scatter(*position(fields), s=60, color=COLOURS[3], marker="x")
    for rank, field in enumerate(fields):
        axes.annotate(
            f"{field.watts / 1000:,.{1 if field.watts >= 1000 else 2}f} kWp",
            (np.radians(field.azimuth), field.tilt),
            xytext=(0, 9 if rank % 2 else -16),
            textcoords="offset points",
            ha="center",
        )
