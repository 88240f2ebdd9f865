"""The map that a command line or a study file names."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from roadpriv._base.errors import ParameterError
from roadpriv._files import saved
from roadpriv._files.unpacking import existing
from roadpriv.city._city import City


@dataclass(frozen=True, kw_only=True)
class MapOptions:
    """Where the map comes from. `osm` may also be a saved city."""

    osm: str | Path | None = None
    place: str | None = None
    bbox: Any = None
    pois: Any = None
    overpass_url: str | None = None
    nominatim_url: str | None = None
    building: dict[str, Any] = field(default_factory=dict)  # those of cell_size, network and poi_classes that are set

    def open(self) -> City:
        """Read, download or load the city."""
        if sum(source is not None for source in (self.osm, self.place, self.bbox)) != 1:
            raise ParameterError("Name the map with exactly one of --osm FILE, --place NAME and --bbox W,S,E,N.")
        if self.osm is None and self.pois is not None:
            raise ParameterError("--pois goes with --osm; a download brings its own points of interest.")
        if self.place is not None:
            return City.from_place(
                self.place, overpass_url=self.overpass_url, nominatim_url=self.nominatim_url, **self.building
            )
        if self.osm is None:
            return City.from_bbox(self.bbox, overpass_url=self.overpass_url, **self.building)
        if self.overpass_url is not None or self.nominatim_url is not None:
            raise ParameterError("--overpass-url and --nominatim-url go with --place or --bbox; --osm needs no server.")
        if not saved.is_saved(existing(self.osm)):
            return City.from_file(self.osm, pois=self.pois, **self.building)
        city = City.load(self.osm)
        for name, value in (self.building | {"pois": self.pois} if self.pois else self.building).items():
            if name not in {"cell_size", "network"} or value != getattr(city, name):
                raise ParameterError(f"{Path(self.osm).name} is a saved city, whose {name} cannot be changed.")
        return city
