"""The commands and their options. The work is in `commands`, which is imported only when one runs."""

import sys
import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

from roadpriv._base.errors import ParameterError, RoadprivError, RoadprivWarning
from roadpriv._cli import options as o

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"roadpriv {version('roadpriv')}")
        raise typer.Exit


@app.callback()
def _roadpriv(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Share GPS tracks without giving away where you were."""


def _run(command: str, options: dict[str, Any]) -> None:
    from roadpriv._cli import commands

    getattr(commands, command)({name: value for name, value in options.items() if value is not None})


def _refuse_loose_history(words: list[str]) -> None:
    """Stop `TRACKS --history a b`, as an unquoted glob gives it: b would be released, not learned from."""
    tracks_first = len(words) > 2 and not words[2].startswith("-")
    for word, after_value in zip(words, words[2:], strict=False):
        if word == "--history" and tracks_first and not after_value.startswith("-"):
            raise ParameterError(
                f"--history takes one path, so {after_value} would be released. "
                "Pass a folder, put a glob in quotes, or repeat --history."
            )


@app.command()
def demo(
    out: Annotated[Path, typer.Option(help="The folder to write.", metavar="DIR")] = Path("roadpriv-demo"),
    overwrite: o.Overwrite = False,
) -> None:
    """Protect simulated residents of central Helsinki. Needs no network."""
    _run("demo", locals())


@app.command()
def protect(
    tracks: o.Tracks,
    osm: o.Osm = None,
    place: o.Place = None,
    bbox: o.Bbox = None,
    pois: o.Pois = None,
    poi_classes: o.PoiClasses = None,
    network: o.Network = None,
    cell_size: o.CellSize = None,
    *,
    out: o.Out,
    mechanism: o.Mechanism = "ptppm",
    epsilon: o.Epsilon = None,
    min_error: o.MinError = None,
    delta: o.Delta = None,
    sensitive_budget: o.SensitiveBudget = None,
    total_epsilon: o.TotalEpsilon = None,
    radius: o.Radius = None,
    remap: o.Remap = False,
    seed: o.Seed = None,
    history: o.History = None,
    profile: o.SavedProfile = None,
    step: o.Step = None,
    places: o.Places = None,
    sensitive: o.Sensitive = None,
    fence: o.Fence = None,
    fence_size: o.FenceSize = None,
    column: o.Column = None,
    crs: o.Crs = None,
    timezone: o.Timezone = None,
    time_format: o.TimeFormat = None,
    encoding: o.Encoding = None,
    layer: o.Layer = None,
    gap: o.Gap = None,
    keep_ids: o.KeepIds = False,
    follow_roads: o.FollowRoads = False,
    geopackage: o.Geopackage = False,
    geoparquet: o.Geoparquet = False,
    layers: o.Layers = False,
    overwrite: o.Overwrite = False,
    jobs: o.Jobs = 1,
    scheduler: o.Scheduler = None,
) -> None:
    """Release tracks under differential privacy: DIR/public to hand over, DIR/private to keep."""
    _refuse_loose_history(sys.argv)
    _run("protect", locals())


@app.command()
def match(
    tracks: o.Tracks,
    osm: o.Osm = None,
    place: o.Place = None,
    bbox: o.Bbox = None,
    network: o.Network = None,
    cell_size: o.CellSize = None,
    *,
    out: o.Out,
    gps_error: Annotated[float | None, typer.Option(help="The fixes' standard error (10).", metavar="M")] = None,
    column: o.Column = None,
    crs: o.Crs = None,
    timezone: o.Timezone = None,
    time_format: o.TimeFormat = None,
    encoding: o.Encoding = None,
    layer: o.Layer = None,
    gap: o.Gap = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Match tracks to the roads. The result is true, so it goes to DIR/private."""
    _run("match", locals())


@app.command()
def tune(
    mean_shift: Annotated[float | None, typer.Option(help="The mean shift that you can accept.", metavar="M")] = None,
    attacker_error: Annotated[
        float | None, typer.Option(help="How far off you want the attacker.", metavar="M")
    ] = None,
    vary: Annotated[str, typer.Option(help="epsilon or min_error.", metavar="NAME")] = "epsilon",
    osm: o.Osm = None,
    place: o.Place = None,
    bbox: o.Bbox = None,
    pois: o.Pois = None,
    poi_classes: o.PoiClasses = None,
    network: o.Network = None,
    cell_size: o.CellSize = None,
    mechanism: o.Mechanism = "elastic",
    epsilon: o.Epsilon = None,
    min_error: o.MinError = None,
    delta: o.Delta = None,
    sensitive_budget: o.SensitiveBudget = None,
    radius: o.Radius = None,
    remap: o.Remap = False,
    history: o.History = None,
    profile: o.SavedProfile = None,
    step: o.Step = None,
    places: o.Places = None,
    sensitive: o.Sensitive = None,
    fence: o.Fence = None,
    fence_size: o.FenceSize = None,
    column: o.Column = None,
    crs: o.Crs = None,
    timezone: o.Timezone = None,
    time_format: o.TimeFormat = None,
    encoding: o.Encoding = None,
    layer: o.Layer = None,
    gap: o.Gap = None,
) -> None:
    """Find the parameters for a mean shift or an attacker's error, from the profile alone."""
    _run("tune", locals())


@app.command()
def study(
    file: Annotated[Path, typer.Argument(metavar="STUDY.toml", help="The study file.")],
    out: o.Out,
    data: Annotated[Path | None, typer.Option(help="What {data} stands for in its paths.", metavar="DIR")] = None,
    osm: Annotated[Path | None, typer.Option(help="What {osm} stands for in its paths.", metavar="FILE")] = None,
    overwrite: o.Overwrite = False,
    jobs: o.Jobs = 1,
    scheduler: o.Scheduler = None,
) -> None:
    """Run a city study: tables, figures and one report. The same command resumes it."""
    _run("study", locals())


def main() -> None:
    """Run a command. A user's mistake exits with 2 and one message."""
    for stream in (sys.stdout, sys.stderr):
        getattr(stream, "reconfigure", dict)(errors="replace")  # not every console can show ε
    with warnings.catch_warnings():
        warnings.simplefilter("always", RoadprivWarning)
        warnings.showwarning = lambda message, *_, **__: print(f"Warning: {message}", file=sys.stderr)
        try:
            app(prog_name="roadpriv")
        except RoadprivError as error:
            print(f"Error: {error}", file=sys.stderr)
            sys.exit(2)
