"""Checking a batch's coordinates and times, and giving its rows an owner."""

import numpy as np
import pandas as pd
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError

from roadpriv._base.arrays import Bools, Floats
from roadpriv._base.errors import InputError
from roadpriv.reading import _gcj02
from roadpriv.reading._formats.batch import LOOSE, Batch, NoTracksError
from roadpriv.reading._ledger import Ledger
from roadpriv.reading._options import ReadOptions

_WGS84 = CRS.from_epsg(4326)
SWAPPED = (
    "latitude and longitude look swapped. Exchange them, or name them with columns "
    "(--column lon=NAME --column lat=NAME)."
)


def checked_rows(batch: Batch, name: str, label: str, options: ReadOptions, ledger: Ledger) -> pd.DataFrame:
    """Give the usable rows as owner, named, track, time (µs), lon and lat, and count the others.

    The owner is the user if the source names one (`named`). Otherwise it only keeps apart fixes that
    must not mix: those of different tracks, and those of different files.
    """
    size = len(batch.xy)
    placed, timed = np.isfinite(batch.xy).all(axis=1), ~np.isnat(batch.time)
    if not size:
        ledger.add(batch.ledger)
        raise NoTracksError(name, batch.ledger.reasons())
    if not placed.any():
        raise InputError(f"{name} has no readable positions. They must be numbers, such as -8.61 or -8,61.")
    if (untimed := int((placed & ~timed).sum())) > placed.sum() / 2:
        raise InputError(f"{name} has no times for {untimed:,} of its {size:,} points, and a release needs them.")
    keep = np.ones(size, bool)
    own = batch.ledger
    own.withhold(keep, ~placed, "no readable position")
    own.withhold(keep, ~timed, "no readable time")
    own.withhold(keep, (batch.xy == 0).all(axis=1), "at (0, 0)")
    lonlat = _in_degrees(batch, keep, name, options)
    own.withhold(keep, ~(np.abs(lonlat) <= (180, 90)).all(axis=1), "impossible position")

    track = np.full(size, LOOSE, object) if batch.track is None else batch.track
    if batch.user is not None and (batch.user != LOOSE).any():
        owner, named = batch.user, True
        own.withhold(keep, owner == LOOSE, "no user id")
    else:
        owner, named = track, False
        if label:
            owner = np.array([f"{label}/{item}" if item != LOOSE else label for item in track], object)
            track = np.where(track == LOOSE, LOOSE, owner)
    if options.people:
        track = (
            np.where(track == LOOSE, LOOSE, [f"{a}/{b}" for a, b in zip(owner, track, strict=True)]) if named else track
        )
        person = "person" if options.people == "one" else name.rpartition("/")[2].partition(".")[0]
        owner, named = np.full(size, person, object), True
    ledger.add(own)
    ids = {"owner": pd.Series(owner[keep], dtype=object), "track": pd.Series(track[keep], dtype=object)}
    numbers = {"time": batch.time[keep].astype(np.int64), "lon": lonlat[keep, 0], "lat": lonlat[keep, 1]}
    return pd.DataFrame(ids | numbers).assign(named=named)


def _in_degrees(batch: Batch, keep: Bools, name: str, options: ReadOptions) -> Floats:
    try:
        own = _WGS84 if batch.crs is None else CRS.from_user_input(batch.crs)
        asked = own if options.crs is None or options.gcj02 else CRS.from_user_input(options.crs)
        # GeoJSON and frames often claim WGS84 by default, so the option may overrule that, and only that.
        if not own.equals(_WGS84, ignore_axis_order=True) and not own.equals(asked, ignore_axis_order=True):
            raise InputError(f"{name} says that its CRS is {own.name}, but crs (--crs) says {asked.name}.")
        lonlat = batch.xy
        if not asked.equals(_WGS84, ignore_axis_order=True):
            if asked.is_projected and keep.any() and (np.abs(lonlat[keep]) <= 180).all():
                raise InputError(f"{name}: the coordinates look like degrees, but their CRS is given as {asked.name}.")
            transform = Transformer.from_crs(asked, _WGS84, always_xy=True).transform
            lonlat = np.column_stack(transform(lonlat[:, 0].tolist(), lonlat[:, 1].tolist()))
    except ProjError:
        raise InputError(f"{name} has a CRS that cannot be converted to WGS84.") from None
    size = np.abs(lonlat[keep])
    if (size <= (180, 90)).all(axis=1).sum() < len(size) / 2:
        if (size <= (90, 180)).all(axis=1).mean() > 0.5:
            raise InputError(f"{name}: {SWAPPED}")
        raise InputError(
            f"{name}: the coordinates are not degrees. Give their CRS with crs (--crs), such as EPSG:3763."
        )
    return _gcj02.to_wgs84(lonlat) if options.gcj02 else lonlat
