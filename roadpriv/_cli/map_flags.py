"""The flags that name a map."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from roadpriv._base import checks
from roadpriv._base.errors import ParameterError
from roadpriv._cli.groups import flag, given

if TYPE_CHECKING:
    from roadpriv.city._opening import MapOptions


@dataclass(frozen=True, kw_only=True)
class RoadFlags:
    """The roads alone."""

    osm: Annotated[
        Path | None, flag("Map", "An .osm, .osm.bz2, .osm.pbf, Overpass JSON or GraphML file, or a saved city.", "FILE")
    ] = None
    place: Annotated[str | None, flag("Map", "A place to download, such as 'Porto, Portugal'.", "NAME")] = None
    bbox: Annotated[str | None, flag("Map", "A box to download. Never fit it to a private track.", "W,S,E,N")] = None
    network: Annotated[str | None, flag("Map", "drive (the default), walk, bike or all.", "KIND")] = None
    cell_size: Annotated[str | None, flag("Map", "A location's side (200); 'none' for intersections.", "M")] = None
    overpass_url: Annotated[str | None, flag("Map", "The Overpass server for a download.", "URL")] = None
    nominatim_url: Annotated[str | None, flag("Map", "The Nominatim server that finds --place.", "URL")] = None

    def options(self) -> "MapOptions":
        """Parse the flags."""
        from roadpriv.city._opening import MapOptions

        building = given(network=self.network)
        if self.cell_size is not None:
            try:
                building["cell_size"] = None if self.cell_size.lower() == "none" else float(self.cell_size)
            except ValueError:
                raise ParameterError(f"--cell-size takes metres, or 'none'; got {self.cell_size!r}.") from None
        bbox = None if self.bbox is None else checks.box(self.bbox.split(","))
        return MapOptions(
            osm=self.osm,
            place=self.place,
            bbox=bbox,
            overpass_url=self.overpass_url,
            nominatim_url=self.nominatim_url,
            building=building,
        )


@dataclass(frozen=True, kw_only=True)
class MapFlags(RoadFlags):
    """The roads and the points of interest."""

    pois: Annotated[
        Path | None, flag("Map", "Points of interest with OSM tags, in place of the map's own.", "FILE")
    ] = None
    poi_classes: Annotated[
        Path | None, flag("Map", "A CSV of key, value and class, in place of the default.", "FILE")
    ] = None

    def options(self) -> "MapOptions":
        """Parse the flags."""
        roads = super().options()
        return replace(roads, pois=self.pois, building=roads.building | given(poi_classes=self.poi_classes))
