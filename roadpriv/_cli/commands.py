"""What each command does with the options that were given."""

from pathlib import Path
from typing import Any

import pandas as pd

import roadpriv as rp
from roadpriv._base import checks
from roadpriv._base.errors import ParameterError, collect_warnings, warn
from roadpriv._base.randomness import new_key
from roadpriv._base.summary import facts_of
from roadpriv._base.workers import Workers
from roadpriv._cli import options as o
from roadpriv._cli.groups import given
from roadpriv._cli.map_flags import MapFlags, RoadFlags
from roadpriv._cli.reading_flags import ReadingFlags
from roadpriv._files.output import check_folder
from roadpriv.matching._clock import step_length
from roadpriv.mechanisms._by_name import make_mechanism
from roadpriv.profile._profile import ProfileOptions
from roadpriv.publishing._folder import OutputOptions
from roadpriv.reading._fixes import read_fixes
from roadpriv.reading._ledger import Ledger
from roadpriv.reading._options import ReadOptions
from roadpriv.reading._sources import list_files
from roadpriv.release._job import make_job
from roadpriv.release._protect_files import release_files


def demo(out: Path, *, overwrite: bool) -> None:
    """Learn from one simulated week, and release the next."""
    out = check_folder(out, overwrite=overwrite)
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
    release.save(out, note="The tracks are simulated.", overwrite=overwrite)
    _summarise(release.report, out)


def protect(
    tracks: list[str],
    out: Path,
    name: str,
    parameters: o.ParameterFlags,
    release: o.ReleaseFlags,
    where: MapFlags,
    knowing: o.ProfileFlags,
    reading: ReadingFlags,
    output: o.OutputFlags,
    workers: o.WorkerFlags,
) -> None:
    """Check what can be checked, then load the map and run."""
    mechanism = make_mechanism(name, **given(**vars(parameters), total_epsilon=release.total_epsilon))
    read, running = reading.options(), Workers(workers.jobs, workers.scheduler)
    new_key(release.seed)
    inputs = list_files(tracks + (knowing.history or []), Ledger())
    inputs += [value for value in (vars(where) | vars(knowing)).values() if isinstance(value, Path)]
    out = check_folder(out, overwrite=output.overwrite, inputs=inputs)
    with collect_warnings() as notes:
        profile = _profile(where, knowing, read)
    for note in notes:
        warn(note)
    with collect_warnings() as notes:
        options = ProfileOptions(profile=profile)
        job = make_job(
            profile.city,
            options,
            mechanism,
            remap="profile" if release.remap_with_profile else release.remap,
            keep_ids=release.keep_ids,
            seed=release.seed,
        )
    _summarise(release_files(tracks, read, job, out, OutputOptions(**vars(output)), running, notes), out)


def match(
    tracks: list[str], out: Path, where: RoadFlags, reading: ReadingFlags, gps_error: float | None, *, overwrite: bool
) -> None:
    """Match and save."""
    out = check_folder(out, overwrite=overwrite, inputs=list_files(tracks, Ledger()))
    fixes = read_fixes(tracks, reading.options())
    with collect_warnings():  # matching needs no points of interest
        city = where.options().open()
    matched = rp.match(fixes, city, **given(gps_error=gps_error))
    matched.save(out, overwrite=overwrite)
    _lines(facts_of(matched) | {"Private": f"{out / 'private'}: points.geojson, routes.geojson and map.html"})


def tune(
    wish: o.WishFlags,
    name: str,
    parameters: o.ParameterFlags,
    where: MapFlags,
    knowing: o.ProfileFlags,
    reading: ReadingFlags,
    *,
    remap: bool,
) -> None:
    """Print the curve, and the options to pass to `protect`."""
    mechanism = make_mechanism(name, **given(**vars(parameters)))
    profile = _profile(where, knowing, reading.options())
    goal: dict[str, Any] = vars(wish) | {"vary": wish.vary.replace("-", "_")}
    result = rp.tune(profile.city, mechanism=mechanism, profile=profile, remap=remap, **goal)
    print(
        result.curve.round(dict.fromkeys(result.curve.columns[1:], 0) | {"bound_missed": 2}).to_string(
            index=False, float_format="{:g}".format
        )
    )
    values = {name: value for name, value in vars(result.mechanism).items() if isinstance(value, float | int)}
    flags = "".join(f" --{name.replace('_', '-')} {value:g}" for name, value in values.items())
    print()
    _lines(
        {
            "Use": f"--mechanism {mechanism.name}{flags}{' --remap' * remap}",
            "Shift": f"{result.mean_shift:,.0f} m on average, on tracks simulated from the profile",
            "Attacker": f"{result.attacker_error:,.0f} m off; {result.no_release_error:,.0f} m with no release",
        }
    )


def study(
    file: Path, out: Path, data: Path | None, osm: Path | None, workers: o.WorkerFlags, *, overwrite: bool
) -> None:
    """Run or resume a study."""
    result = rp.study(file, out, data=data, osm=osm, jobs=workers.jobs, client=workers.scheduler, overwrite=overwrite)
    _lines({"Report": result.report, "Tables": out / "tables", "Figures": out / "figures"})


def _profile(where: MapFlags, flags: o.ProfileFlags, read: ReadOptions) -> rp.Profile:
    if flags.profile is not None:
        if clash := [name for name in given(**vars(flags), **vars(where)) if name != "profile"]:
            raise ParameterError(f"A saved profile holds its map and settings; drop --{clash[0].replace('_', '-')}.")
        return rp.Profile.load(flags.profile)
    fences = [item if item == "auto" else checks.lon_lat("--fence", item.split(",")) for item in flags.fence or ()]
    step_length(1 if flags.step is None else flags.step)
    city = where.options().open()
    history = read_fixes(flags.history, read, "The history") if flags.history else None
    learning = given(step=flags.step, places=flags.places, sensitive=flags.sensitive, fence_size=flags.fence_size)
    return rp.Profile.learn(history, city, fences=fences, **learning)


def _summarise(report: rp.Report, out: Path) -> None:
    print(report)
    layer = "routes" if (out / "public/routes.geojson").exists() else "points"
    _lines(
        {
            "Public": f"{out / 'public'}: the release; open map.html, or {layer}.geojson in QGIS",
            "Private": f"{out / 'private'}: keep to yourself; compare.html shows the truth",
        }
    )


def _lines(facts: dict[str, Any]) -> None:
    for label, text in facts.items():
        print(f"{label:<11}{text}")
