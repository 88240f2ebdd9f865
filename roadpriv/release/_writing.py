"""Writing a release: public/ from the public tracks alone, and private/ from the rest."""

import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import geopandas as gpd

from roadpriv._base.text import inert
from roadpriv._drawing import scene
from roadpriv._drawing.layers import iso_times, write_geojson, write_geopackage, write_geoparquet
from roadpriv._drawing.qgis import Style
from roadpriv._drawing.web import write_page
from roadpriv.city._city import City
from roadpriv.city._views import write_city_layers
from roadpriv.profile._views import write_budgets
from roadpriv.release import _tables as tables
from roadpriv.release._comparison import comparison_scene
from roadpriv.release._engine import budget_parameters
from roadpriv.release._job import Job
from roadpriv.release._public_map import public_scene
from roadpriv.release._report import Report
from roadpriv.release._results import Results
from roadpriv.release._tables import PublicTrack


@dataclass(frozen=True, kw_only=True)
class Extras:
    """See `Release.save`."""

    follow_roads: bool = False
    geopackage: bool = False
    geoparquet: bool = False
    layers: bool = False
    note: str | None = None


def write_release(folder: Path, job: Job, results: Results, report: Report, extras: Extras) -> None:
    """Fill a draft folder."""
    _write_public(folder / "public", lambda: tables.public_tracks(results), job.city, job.profile.step, extras)
    _write_private(folder / "private", job, results, report, extras)


def _write_public(
    folder: Path, tracks: Callable[[], Iterator[PublicTrack]], city: City, step: float, extras: Extras
) -> None:
    def points() -> Iterator[gpd.GeoDataFrame]:
        return (tables.points_table(chunk, city) for chunk in tables.in_chunks(tracks()))

    def lines() -> Iterator[gpd.GeoDataFrame]:
        return (
            tables.lines_table(chunk, city, follow_roads=extras.follow_roads) for chunk in tables.in_chunks(tracks())
        )

    point_style = Style("marker", scene.BLUE, 2.0, times=("time",), seconds=step)
    line_style = Style("line", scene.SKY, 0.3, opacity=0.6, times=("start", "end"))
    write_geojson(points(), folder / "points.geojson", point_style)
    write_geojson(lines(), folder / "lines.geojson", line_style)
    write_page(
        public_scene(tracks(), city, follow_roads=extras.follow_roads, notes=filter(None, [extras.note])),
        folder / "map.html",
    )
    if extras.geopackage:
        write_geopackage({"points": (points(), point_style), "lines": (lines(), line_style)}, folder / "release.gpkg")
    if extras.geoparquet:
        write_geoparquet(points(), folder / "points.parquet")
    if extras.layers:
        write_city_layers(city._parts, folder)


def _write_private(folder: Path, job: Job, results: Results, report: Report, extras: Extras) -> None:
    (folder / "report.json").write_text(json.dumps(report, indent=2, ensure_ascii=False) + "\n", encoding="utf-8")
    for number, chunk in enumerate(tables.in_chunks(results.tracks())):
        steps = tables.steps_table(chunk, job.city).round(
            {"shift": 1, "expected_error": 1, "attacker_error": 1, "spent": 6}
        )
        for name, table in (("ids", tables.ids_table(chunk)), ("steps", steps.assign(time=iso_times(steps["time"])))):
            inert(table).to_csv(folder / f"{name}.csv", mode="a", header=number == 0, index=False)
    if report["fenced_users"]:
        write_geojson(
            [tables.fences_table(job, results)],
            folder / "fences.geojson",
            Style("fill", scene.VERMILION, 0.5, opacity=0.3),
        )
    comparison = comparison_scene(job, results, None, report["fixes"]["released"])
    write_page(replace(comparison, notes=[*comparison.notes, *filter(None, [extras.note])]), folder / "compare.html")
    if extras.layers:
        epsilon, shared = budget_parameters(job.mechanism)
        write_budgets(job.profile.budgets(epsilon=epsilon, sensitive_budget=shared), epsilon, job.city, folder)
