"""Writing a release: public/ from a `Public` alone, and private/ from the rest."""

from pathlib import Path

from roadpriv._drawing import scene
from roadpriv._drawing.layers import iso_times, write_geojson
from roadpriv._drawing.qgis import Style
from roadpriv._drawing.web import write_page
from roadpriv.city._views import write_city_layers
from roadpriv.profile._person import Settings
from roadpriv.publishing import _private_tables as tables
from roadpriv.publishing._chunks import in_chunks
from roadpriv.publishing._folder import GisLayer, OutputOptions, append_csv, write_layers
from roadpriv.publishing._public import Public, PublicTrips
from roadpriv.publishing._public_map import public_scene
from roadpriv.publishing._results import Results
from roadpriv.publishing._traffic import both_ways, traffic_style

_DIGITS = dict.fromkeys(("shift", "end_shift", "time_shift", "length", "true_length"), 1)
_DIGITS |= {"expected_error": 1, "attacker_error": 1, "spent": 6, "realised_loss": 3}


def write_public(folder: Path, public: Public, output: OutputOptions) -> None:
    """Fill public/ with the layers and the map."""
    lasting = ("start", "end")
    layers = [
        GisLayer(
            "points",
            public.points,
            Style("marker", scene.BLUE, 2.0, times=("time",), seconds=public.step),
            in_parquet=True,
        ),
        GisLayer(
            "lines",
            lambda: public.lines(follow_roads=output.follow_roads),
            Style("line", scene.SKY, 0.3, opacity=0.6, times=lasting),
        ),
    ]
    if output.routes or isinstance(public, PublicTrips):
        by_traffic = traffic_style(both_ways(public.city.roads, public.traffic), "both_ways")
        layers += [
            GisLayer(
                "routes",
                public.route_lines,
                Style("line", scene.BLUE, 0.5, opacity=0.35, times=lasting),
                in_parquet=True,
            ),
            GisLayer("streets", lambda: [public.streets()], by_traffic, in_parquet=True),
        ]
    write_layers(folder, layers, output, "release")
    write_page(
        public_scene(public, routes=output.routes, follow_roads=output.follow_roads, note=output.note),
        folder / "map.html",
    )
    if output.layers:
        write_city_layers(public.city, folder)


def write_private_tables(folder: Path, results: Results, settings: Settings) -> None:
    """Write the true ids, the steps and the fences."""
    for chunk in in_chunks(results.tracks(), lambda track: len(track.steps) + len(track.route)):
        steps = tables.steps_table(chunk, settings.city, by_trip=results.by_trip).round(_DIGITS)
        times = {name: iso_times(steps[name]) for name in steps.columns.intersection(["time", "true_time"])}
        append_csv(tables.ids_table(chunk), folder / "ids.csv")
        append_csv(steps.assign(**times), folder / "steps.csv")
    if len(fences := tables.fences_table(settings, results)):
        write_geojson([fences], folder / "fences.geojson", Style("fill", scene.VERMILION, 0.5, opacity=0.3))
