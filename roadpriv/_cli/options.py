"""The command line's options, each described once."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option


def _in(panel: str, text: str, metavar: str | None = None, *names: str) -> Any:
    return Option(*names, help=text, metavar=metavar, rich_help_panel=panel, show_default=False)


Tracks = Annotated[list[str], Argument(metavar="TRACKS", help="Track files, folders, archives or globs.")]

Osm = Annotated[Path | None, _in("Map", "An .osm, .osm.bz2, .osm.pbf or GraphML file, or a saved city.", "FILE")]
Place = Annotated[str | None, _in("Map", "A place to download, such as 'Porto, Portugal'.", "NAME")]
Bbox = Annotated[str | None, _in("Map", "A box to download. Never fit it to a private track.", "W,S,E,N")]
Pois = Annotated[Path | None, _in("Map", "Points of interest with OSM tags, in place of the map's own.", "FILE")]
PoiClasses = Annotated[Path | None, _in("Map", "A CSV of key, value and class, in place of the default.", "FILE")]
Network = Annotated[str | None, _in("Map", "drive (the default), walk, bike or all.", "KIND")]
CellSize = Annotated[str | None, _in("Map", "A location's side (200); 'none' for intersections.", "M")]

Column = Annotated[list[str] | None, _in("Reading", "Name a lon, lat, time, date, user or track column.", "ROLE=NAME")]
Crs = Annotated[str | None, _in("Reading", "The coordinates' CRS, such as EPSG:3763, or gcj02.", "CRS", "--crs")]
Timezone = Annotated[str | None, _in("Reading", "The zone of times that have none.", "TZ")]
TimeFormat = Annotated[str | None, _in("Reading", "dmy, mdy, seconds, milliseconds, excel or a pattern.", "FORMAT")]
Encoding = Annotated[str | None, _in("Reading", "The code page of text that is not UTF-8.", "NAME")]
Layer = Annotated[str | None, _in("Reading", "A GeoPackage's layer or a workbook's sheet.", "NAME")]
Gap = Annotated[float | None, _in("Reading", "With no track column, the pause that ends a track (1800).", "S")]

History = Annotated[list[str] | None, _in("Profile", "Earlier tracks to learn habits from. Repeatable.", "TRACKS")]
SavedProfile = Annotated[Path | None, _in("Profile", "A saved profile, which brings its own map.", "FILE", "--profile")]
Step = Annotated[float | None, _in("Profile", "Seconds between releases (60).", "S")]
Places = Annotated[Path | None, _in("Profile", "Your own ratings: lon, lat and class.", "FILE")]
Sensitive = Annotated[Path | None, _in("Profile", "Your own list of sensitive places: lon and lat.", "FILE")]
Fence = Annotated[
    list[str] | None,
    _in("Profile", "Hide a place in its block; 'auto' for the history's main stays. Repeatable.", "LON,LAT|auto"),
]
FenceSize = Annotated[float | None, _in("Profile", "A block's side (1000).", "M")]

Mechanism = Annotated[
    str,
    Option(help="ptppm, elastic, ptppm-paper, pive, pim, ctdp or laplace.", metavar="NAME", rich_help_panel="Privacy"),
]
Epsilon = Annotated[float | None, _in("Privacy", "The most budget that one release spends (1).", "E")]
MinError = Annotated[float | None, _in("Privacy", "The expected error to leave the attacker (50).", "M")]
Delta = Annotated[float | None, _in("Privacy", "The belief that the δ-location set may leave out (0.01).", "D")]
SensitiveBudget = Annotated[float | None, _in("Privacy", "The budget that the sensitive locations share.", "E")]
TotalEpsilon = Annotated[float | None, _in("Privacy", "The most budget that one track spends.", "E")]
Radius = Annotated[float | None, _in("Privacy", "For elastic, laplace and ctdp: the metres for each ε (200).", "M")]
Remap = Annotated[bool, _in("Privacy", "Publish the attacker's best guess: less shift.", " ", "--remap")]
Seed = Annotated[int | None, _in("Privacy", "Makes the run repeatable. Whoever knows it can undo the noise.", "N")]

Out = Annotated[Path, _in("Output", "The folder to write.", "DIR")]
KeepIds = Annotated[bool, _in("Output", "Publish the true track ids.", " ", "--keep-ids")]
FollowRoads = Annotated[bool, _in("Output", "Lines follow the roads between points.", " ", "--follow-roads")]
Geopackage = Annotated[bool, _in("Output", "Also write public/release.gpkg.", " ", "--geopackage")]
Geoparquet = Annotated[bool, _in("Output", "Also write public/points.parquet.", " ", "--geoparquet")]
Layers = Annotated[bool, _in("Output", "Also write roads, locations, POIs and budgets.", " ", "--layers")]
Overwrite = Annotated[bool, _in("Output", "Replace an earlier output.", " ", "--overwrite")]

Jobs = Annotated[int, _in("Workers", "The number of local workers (1). Needs the extra 'dask'.", "N")]
Scheduler = Annotated[str | None, _in("Workers", "The address of your own Dask scheduler.", "ADDRESS")]
