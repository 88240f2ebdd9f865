"""What each command does with the options that were given."""

from pathlib import Path
from typing import Any

import pandas as pd

import roadpriv as rp
from roadpriv._base import checks
from roadpriv._base.errors import ParameterError, collect_warnings, warn
from roadpriv._base.output import check_folder
from roadpriv._base.workers import check_workers
from roadpriv.city._city import open_city
from roadpriv.mechanisms._by_name import make_mechanism
from roadpriv.release._randomness import new_key
from roadpriv.tracks._clock import step_length
from roadpriv.tracks._fixes import read_fixes
from roadpriv.tracks._ledger import Ledger
from roadpriv.tracks._options import ReadOptions
from roadpriv.tracks._sources import list_files

Options = dict[str, Any]  # by name; those that were not given are missing

_MAP = ("osm", "place", "bbox", "pois", "poi_classes", "network", "cell_size")
_LEARNING = ("step", "places", "sensitive", "fence_size")


def demo(options: Options) -> None:
    """Learn from one simulated week, and release the next."""
    out = check_folder(options["out"], overwrite=options["overwrite"])
    print("Simulated residents on the real map of central Helsinki (© OpenStreetMap contributors, ODbL).")
    print(
        "Learning from one week and protecting the next. The first run also compiles, for about half a minute.",
        flush=True,
    )
    city = rp.demo_city()
    tracks = rp.simulate(city, residents=4, days=14, seed=1)
    earlier = tracks["time"] < tracks["time"].min().normalize() + pd.Timedelta(days=7)
    with collect_warnings():
        release = rp.protect(tracks[~earlier], city, history=tracks[earlier])
    release.save(out, note="The tracks are simulated.", overwrite=options["overwrite"])
    _summarise(release.report, out)


def protect(options: Options) -> None:
    """Check what can be checked, then load the map and run."""
    mechanism, read = _mechanism(options), _reading(options)
    new_key(options.get("seed"))
    check_workers(options["jobs"], options.get("scheduler"))
    inputs = list_files(options["tracks"] + options.get("history", []), Ledger())
    inputs += [value for name, value in options.items() if isinstance(value, Path) and name != "out"]
    out = check_folder(options["out"], overwrite=options["overwrite"], inputs=inputs)
    flags = ["remap", "keep_ids", "seed", "jobs", "follow_roads", "geopackage", "geoparquet", "layers", "overwrite"]
    with collect_warnings() as notes:
        profile = _profile(options, read)
    for note in notes:
        warn(note)
    with collect_warnings():  # these are the report's notes
        report = rp.protect_files(
            options["tracks"],
            profile.city,
            out,
            read=read,
            mechanism=mechanism,
            profile=profile,
            client=options.get("scheduler"),
            **_some(options, *flags),
        )
    _summarise(report, out)


def match(options: Options) -> None:
    """Match and save."""
    out = check_folder(options["out"], overwrite=options["overwrite"], inputs=list_files(options["tracks"], Ledger()))
    fixes = read_fixes(options["tracks"], ReadOptions.of(_reading(options)))
    with collect_warnings():  # matching needs no points of interest
        city = _city(options)
    matched = rp.match(fixes, city, **_some(options, "gps_error"))
    matched.save(out, overwrite=options["overwrite"])
    _lines(matched._facts() | {"Private": f"{out / 'private'}: points.geojson, routes.geojson and map.html"})


def tune(options: Options) -> None:
    """Print the curve, and the options to pass to `protect`."""
    mechanism, vary = _mechanism(options), options["vary"].replace("-", "_")
    profile = _profile(options, _reading(options))
    result = rp.tune(
        profile.city,
        mechanism=mechanism,
        vary=vary,
        profile=profile,
        **_some(options, "mean_shift", "attacker_error", "remap"),
    )
    print(
        result.curve.round(dict.fromkeys(result.curve.columns[1:], 0) | {"bound_missed": 2}).to_string(
            index=False, float_format="{:g}".format
        )
    )
    values = {name: value for name, value in result.mechanism._parameters().items() if isinstance(value, float)}
    flags = "".join(f" --{name.replace('_', '-')} {value:g}" for name, value in values.items())
    print()
    _lines(
        {
            "Use": f"--mechanism {mechanism.name}{flags}{' --remap' * options['remap']}",
            "Shift": f"{result.mean_shift:,.0f} m on average, on tracks simulated from the profile",
            "Attacker": f"{result.attacker_error:,.0f} m off; {result.no_release_error:,.0f} m with no release",
        }
    )


def study(options: Options) -> None:
    """Run or resume a study."""
    result = rp.study(
        options["file"],
        options["out"],
        client=options.get("scheduler"),
        **_some(options, "data", "osm", "jobs", "overwrite"),
    )
    _lines({"Report": result.report, "Tables": options["out"] / "tables", "Figures": options["out"] / "figures"})


def _some(options: Options, *names: str) -> Options:
    return {name: options[name] for name in names if name in options}


def _mechanism(options: Options) -> rp.Mechanism:
    return make_mechanism(
        options["mechanism"],
        **_some(options, "epsilon", "min_error", "delta", "sensitive_budget", "total_epsilon", "radius"),
    )


def _reading(options: Options) -> Options:
    read = _some(options, "crs", "timezone", "time_format", "encoding", "layer", "gap")
    if any("=" not in item for item in options.get("column", ())):
        raise ParameterError("--column takes ROLE=NAME, such as --column lon=X.")
    read["columns"] = dict(item.split("=", 1) for item in options.get("column", ()))
    ReadOptions.of(read)
    return read


def _city(options: Options) -> rp.City:
    given = _some(options, *_MAP)
    if "bbox" in given:
        given["bbox"] = checks.box(given["bbox"].split(","))
    if "cell_size" in given:
        try:
            given["cell_size"] = None if given["cell_size"].lower() == "none" else float(given["cell_size"])
        except ValueError:
            raise ParameterError(f"--cell-size takes metres, or 'none'; got {given['cell_size']!r}.") from None
    return open_city(**given)


def _profile(options: Options, read: Options) -> rp.Profile:
    if "profile" in options:
        if clash := _some(options, "history", "fence", *_LEARNING, *_MAP):
            raise ParameterError(
                f"A saved profile holds its map and settings; drop --{next(iter(clash)).replace('_', '-')}."
            )
        return rp.Profile.load(options["profile"])
    fences = [
        item if item == "auto" else checks.lon_lat("--fence", item.split(",")) for item in options.get("fence", ())
    ]
    step_length(options.get("step", 1))
    city = _city(options)
    history = read_fixes(options["history"], ReadOptions.of(read), "The history") if "history" in options else None
    return rp.Profile.learn(history, city, fences=fences, **_some(options, *_LEARNING))


def _summarise(report: rp.Report, out: Path) -> None:
    print(report)
    _lines(
        {
            "Public": f"{out / 'public'}: safe to hand over; open map.html, or points.geojson in QGIS",
            "Private": f"{out / 'private'}: keep to yourself; compare.html shows the truth",
        }
    )


def _lines(facts: dict[str, Any]) -> None:
    for label, text in facts.items():
        print(f"{label:<11}{text}")
