"""Points of interest: their classes, and the points by which they count."""

from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from roadpriv._base.arrays import Array, Floats, Ints
from roadpriv._base.errors import InputError, warn
from roadpriv.city._tables import TagClasses, in_degrees, ratings

_DENIALS = {"", "no", "none"}  # lgbtq=no and religion=none say what a place is not


def tag_class(classes: TagClasses, key: str, text: str) -> tuple[int, str]:
    """Give the highest class among a tag's values, or 0, and the tag that has it.

    >>> tag_class({("lgbtq", "*"): 4}, "lgbtq", "no; Primary"), tag_class({("lgbtq", "*"): 4}, "lgbtq", "no")
    ((4, 'lgbtq=primary'), (0, ''))
    """
    best = 0, ""
    for value in map(str.strip, text.lower().split(";")):
        found = classes.get((key, value), 0 if value in _DENIALS else classes.get((key, "*"), 0))
        if found > best[0]:
            best = found, f"{key}={value}"
    return best


def classify(pois: Any, classes: TagClasses, epsg: int) -> gpd.GeoDataFrame:
    """Keep the POIs that the table rates, each with its highest class. A `poi_class` column overrules it."""
    if pois is None:
        pois = gpd.GeoDataFrame(geometry=[], crs=epsg)
    if not isinstance(pois, gpd.GeoDataFrame):
        raise InputError(
            f"pois must be a GeoDataFrame with OpenStreetMap tags as columns; got a {type(pois).__name__}."
        )
    pois = in_degrees(pois, "The POIs").reset_index(drop=True)
    rating, tag = np.zeros(len(pois), np.int64), np.full(len(pois), "", object)
    for key in sorted({key for key, _ in classes} & {*pois.columns}):
        column = pois[key].dropna()
        for row, text in zip(column.index.tolist(), column.tolist(), strict=True):
            found, named = tag_class(classes, key, "no" if text is False else str(text))
            if found > rating[row]:
                rating[row], tag[row] = found, named
    if "poi_class" in pois:
        own = pois["poi_class"].dropna()
        rating[own.index] = ratings(own, "The POIs")
    names = pois["name"].fillna("").astype(str) if "name" in pois else ""
    table = pd.DataFrame({"name": names, "tag": tag, "poi_class": rating})
    keep = (rating > 0) & ~pois.geometry.is_empty.to_numpy() & ~pois.geometry.array.isna()
    result = gpd.GeoDataFrame(table[keep], geometry=pois.geometry[keep].to_crs(epsg).force_2d().make_valid())
    if result.empty:
        warn(
            "The map has no points of interest, so no hospital or other place counts as sensitive by its kind. "
            "Pass pois (--pois), or name places of your own."
        )
    return result.reset_index(drop=True)


def counting_points(shapes: Array, spacing: float, locations: Floats) -> tuple[Floats, Ints]:
    """Give the points by which each shape counts, and the shape of each.

    They run along its outline, and include the locations inside it. A centroid would miss the gate
    of a U-shaped hospital.
    """
    parts, owner = shapely.get_parts(shapes, return_index=True)
    extended = shapely.length(parts) > 0
    parts[extended] = shapely.segmentize(parts[extended], max(spacing / 4, 5.0))
    outline, part = shapely.get_coordinates(parts, return_index=True)
    area, inside = shapely.STRtree(shapely.points(locations)).query(parts[extended], predicate="covers")
    return np.vstack([outline, locations[inside]]), np.r_[owner[part], owner[extended][area]]
