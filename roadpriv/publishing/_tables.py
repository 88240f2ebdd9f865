"""Results as tables. The public ones are built from an allow-list: id, step time and released location."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple, TypeVar

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from roadpriv._base.arrays import Array, Ints
from roadpriv.city._map import CityMap
from roadpriv.city._projection import WGS84, point_array
from roadpriv.profile._fences import block_outlines
from roadpriv.profile._person import Settings
from roadpriv.publishing._results import STEP, Results, TrackResult
from roadpriv.reading._fixes import utc
from roadpriv.routing._shortest import along_roads

_CHUNK = 50_000  # releases


class PublicTrack(NamedTuple):
    """All of a track that may be published."""

    id: str
    time: Ints
    released: Ints


_Track = TypeVar("_Track", PublicTrack, TrackResult)


def public_tracks(results: Results) -> Iterator[PublicTrack]:
    """Strip the results of everything private. Public files and maps are made from this alone."""
    return (PublicTrack(track.public_id, track.steps["time"], track.steps["released"]) for track in results.tracks())


def in_chunks(tracks: Iterable[_Track]) -> Iterator[list[_Track]]:
    """Group whole tracks, so that a table of any length can be written in bounded memory."""
    chunk, size = [], 0
    for track in tracks:
        chunk.append(track)
        size += len(track[-1])
        if size >= _CHUNK:
            yield chunk
            chunk, size = [], 0
    if chunk:
        yield chunk


def some_chunks(tracks: Iterable[_Track]) -> Iterator[list[_Track]]:
    """Do as `in_chunks` does, but give an empty chunk rather than none, so that a file still gets its columns."""
    chunks = in_chunks(tracks)
    yield next(chunks, [])
    yield from chunks


def points_table(tracks: Sequence[PublicTrack], city: CityMap) -> gpd.GeoDataFrame:
    """Give a row per release."""
    ids = pd.Series([track.id for track in tracks], dtype=str).repeat([len(track.time) for track in tracks])
    time, released = joined([track.time for track in tracks]), joined([track.released for track in tracks])
    return gpd.GeoDataFrame({"track_id": ids.array, "time": utc(time)}, geometry=point_array(city.lonlat[released]))


def joined(arrays: Sequence[Array]) -> Array:
    """Join arrays of whole numbers, of which there may be none."""
    return np.concatenate([np.empty(0, np.int64), *arrays])


def lines_table(tracks: Sequence[PublicTrack], city: CityMap, *, follow_roads: bool) -> gpd.GeoDataFrame:
    """Give a line for each track that was released at more than one location."""
    tracks = [track for track in tracks if np.ptp(track.released) > 0]
    lines = []
    for track in tracks:
        path = track.released[np.diff(track.released, prepend=-1) != 0]
        lines.append(
            shapely.LineString(
                city.degrees(along_roads(city.roads, city.xy[path])) if follow_roads else city.lonlat[path]
            )
        )
    start, end = (utc(np.array([track.time[end] for track in tracks], np.int64)) for end in (0, -1))
    columns = {"track_id": pd.array([track.id for track in tracks], dtype=str), "start": start, "end": end}
    return gpd.GeoDataFrame(columns, geometry=gpd.array.from_shapely(lines, crs=WGS84))


def ids_table(tracks: Sequence[TrackResult]) -> pd.DataFrame:
    """Give the true ids behind each public one."""
    return pd.DataFrame([track[:3] for track in tracks], columns=["public_id", "user_id", "track_id"])


def steps_table(tracks: Sequence[TrackResult], city: CityMap) -> pd.DataFrame:
    """Give a row per release, with the truth beside it."""
    steps = pd.DataFrame(np.concatenate([np.empty(0, STEP), *(track.steps for track in tracks)])).drop(columns="drawn")
    steps["time"] = utc(steps["time"].to_numpy())
    steps.insert(3, "lon", city.lonlat[steps["released"], 0])
    steps.insert(4, "lat", city.lonlat[steps["released"], 1])
    ids = ids_table(tracks).iloc[
        np.repeat(np.arange(len(tracks)), np.array([len(track.steps) for track in tracks], np.int64))
    ]
    return pd.concat([ids.reset_index(drop=True), steps], axis=1)


def fences_table(settings: Settings, results: Results) -> gpd.GeoDataFrame:
    """Give each user's fenced blocks. Those that are fenced for everyone stand once, with no user."""
    shared = {(None, *block) for block in settings.blocks.tolist()}
    own = {(user.user if user.named else None, *block) for user in results.users() for block in user.blocks}
    rows = sorted(
        shared | {row for row in own if (None, *row[1:]) not in shared}, key=lambda row: (row[0] or "", *row[1:])
    )
    blocks = np.array([row[1:] for row in rows], np.int64).reshape(-1, 2)
    outlines = gpd.array.from_shapely(block_outlines(blocks, settings.block_size, settings.city), crs=WGS84)
    return gpd.GeoDataFrame({"user_id": pd.array([row[0] for row in rows], dtype=object)}, geometry=outlines)
