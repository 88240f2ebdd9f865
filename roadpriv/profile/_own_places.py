"""The places that a user rates or lists as sensitive."""

from dataclasses import replace
from typing import Any

import geopandas as gpd
import numpy as np
import shapely

from roadpriv._base.arrays import Ints
from roadpriv._base.errors import InputError
from roadpriv.city._map import CityMap
from roadpriv.city._tables import read_places
from roadpriv.profile._fences import Fencing
from roadpriv.profile._person import Settings


def read_own_places(source: Any, city: CityMap, what: str) -> gpd.GeoDataFrame:
    """Read places into the city's CRS, and require that all lie on the map."""
    places = read_places(source, what).to_crs(city.roads.epsg)
    _, found = city.touching(places.geometry.to_numpy())
    if missing := sorted({*range(len(places))} - {*found.tolist()}):
        raise InputError(f"{what}: place {missing[0] + 1} lies off the map. Longitude comes first, then latitude.")
    return places


def with_own_places(
    settings: Settings, fencing: Fencing, rated: gpd.GeoDataFrame | None, listed: gpd.GeoDataFrame | None
) -> Settings:
    """Apply the user's ratings and list. A place within a fence is left out, or the noise around it would show it."""
    classes = settings.classes.copy()
    if rated is not None:
        location, rating = _outside(rated, fencing)
        classes[location] = 0
        np.maximum.at(classes, location, rating)
    return replace(
        settings, classes=classes, sensitive=None if listed is None else np.unique(_outside(listed, fencing)[0])
    )


def _outside(places: gpd.GeoDataFrame, fencing: Fencing) -> tuple[Ints, Ints]:
    """Give the locations that the places outside the fences touch, and the class that each gets."""
    places = places[~fencing.holds(shapely.get_coordinates(places.representative_point()))]
    location, place = fencing.city.touching(places.geometry.to_numpy())
    return location, places["poi_class"].to_numpy()[place]
