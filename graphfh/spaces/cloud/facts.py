"""What a report says of a cloud's coordinates."""

from typing import Any

import numpy as np

# Columns whose spreads differ by more than this are probably in different units.
_SCALE_RATIO = 100.0


def with_coordinate_facts(cloud: Any, facts: dict[str, Any]) -> dict[str, Any]:
    """`facts` with the coordinates' unit, what was done to them, and any doubt about them."""
    is_scaled = (cloud._scale != 1).any()
    facts["unit"] = "standard deviations" if is_scaled else "in the coordinates' unit"
    if cloud.metric != "euclidean":
        facts["unit"] = f"radians, by the {cloud.metric} of two rows"
    if cloud.lonlat:
        facts.update(resolution=float(np.degrees(facts["resolution"])), unit="degrees")
        facts["notes"].append("longitude and latitude were placed on the unit sphere")
    if cloud._site_radius:
        radius = np.degrees(cloud._site_radius) if cloud.lonlat else cloud._site_radius
        facts["notes"].append(
            f"points far closer together than the rest were taken as one site: those within "
            f"{radius:.2g} ({facts['unit']}) of a node"
        )
    if cloud._strands:
        facts["notes"].append(cloud._strands.note())
    facts["warnings"] += cloud.unit_advice
    return facts


def unit_advice(cloud: Any) -> list[str]:
    """A warning, if one column spreads so far that the others hardly count."""
    spread = cloud._search.points.std(axis=0)
    varying = np.flatnonzero(spread > 1e-9 * spread.max())
    if cloud.lonlat or cloud._strands or not len(varying):
        return []
    wide, usual = spread.argmax(), np.sort(spread[varying])[(len(varying) - 1) // 2]
    if spread[wide] <= _SCALE_RATIO * usual:
        return []
    return [
        f"coordinate {wide + 1} spreads {spread[wide] / usual:,.0f} times as far as others, "
        "which therefore hardly count: if their units differ, use --standardize or "
        "PointCloud(X, standardize=True)"
    ]
