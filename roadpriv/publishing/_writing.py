"""Writing a release: public/ from the public tracks alone, and private/ from the rest."""

from collections.abc import Callable, Iterator
from pathlib import Path

import geopandas as gpd

from roadpriv._drawing import scene
from roadpriv._drawing.layers import iso_times, write_geojson
from roadpriv._drawing.qgis import Style
from roadpriv._drawing.web import write_page
from roadpriv.city._map import CityMap
from roadpriv.city._views import write_city_layers
from roadpriv.profile._person import Settings
from roadpriv.publishing import _tables as tables
from roadpriv.publishing._folder import GisLayer, OutputOptions, append_csv, write_layers
from roadpriv.publishing._public_map import public_scene
from roadpriv.publishing._results import Results
from roadpriv.publishing._tables import PublicTrack


def write_public(
    folder: Path, tracks: Callable[[], Iterator[PublicTrack]], city: CityMap, step: float, output: OutputOptions
) -> None:
    """Fill public/."""

    def points() -> Iterator[gpd.GeoDataFrame]:
        return (tables.points_table(chunk, city) for chunk in tables.some_chunks(tracks()))

    def lines() -> Iterator[gpd.GeoDataFrame]:
        return (
            tables.lines_table(chunk, city, follow_roads=output.follow_roads) for chunk in tables.some_chunks(tracks())
        )

    point_style = Style("marker", scene.BLUE, 2.0, times=("time",), seconds=step)
    line_style = Style("line", scene.SKY, 0.3, opacity=0.6, times=("start", "end"))
    layers = [GisLayer("points", points, point_style, in_parquet=True), GisLayer("lines", lines, line_style)]
    write_layers(folder, layers, output, "release")
    write_page(
        public_scene(tracks(), city, follow_roads=output.follow_roads, notes=filter(None, [output.note])),
        folder / "map.html",
    )
    if output.layers:
        write_city_layers(city, folder)


def write_private_tables(folder: Path, results: Results, settings: Settings) -> None:
    """Write the true ids, the steps and the fences."""
    for chunk in tables.some_chunks(results.tracks()):
        steps = tables.steps_table(chunk, settings.city)
        steps = steps.round({"shift": 1, "expected_error": 1, "attacker_error": 1, "spent": 6, "realised_loss": 3})
        append_csv(tables.ids_table(chunk), folder / "ids.csv")
        append_csv(steps.assign(time=iso_times(steps["time"])), folder / "steps.csv")
    if len(fences := tables.fences_table(settings, results)):
        write_geojson([fences], folder / "fences.geojson", Style("fill", scene.VERMILION, 0.5, opacity=0.3))
