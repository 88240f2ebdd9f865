"""Small invented maps and tracks, laid out in metres from an origin."""

from itertools import pairwise

import geopandas as gpd
import networkx as nx
import numpy as np
import pandas as pd
import shapely
from pyproj import Transformer

import roadpriv as rp

EPSG, ORIGIN = 32629, np.array([530_000.0, 4_556_000.0])  # on the grid of 200 m cells and of 1 km blocks
START = pd.Timestamp("2024-03-04T08:00:00Z")
_to_degrees = Transformer.from_crs(EPSG, 4326, always_xy=True).transform


def degrees(xy):
    xy = np.asarray(xy, float)
    lon, lat = _to_degrees(*(xy.reshape(-1, 2) + ORIGIN).T.tolist())
    return np.column_stack([lon, lat]).reshape(xy.shape)


def metres(frame):
    return frame.to_crs(EPSG).get_coordinates().to_numpy() - ORIGIN


def graph_of(points, streets, one_way=()):
    """Build an osmnx-like graph from named points and runs of their names."""
    graph = nx.MultiDiGraph(crs="EPSG:4326")
    graph.add_nodes_from((name, dict(zip("xy", degrees(xy), strict=True))) for name, xy in points.items())
    for run in [*streets, *(street[::-1] for street in streets), *one_way]:
        graph.add_edges_from(pairwise(run))
    return graph


def grid(size=13, block=200):
    """Crossing (i, j) is node 100 i + j, in the middle of its cell."""
    points = {100 * i + j: (block * (i + 0.5), block * (j + 0.5)) for i in range(size) for j in range(size)}
    rows = [[100 * i + j for i in range(size)] for j in range(size)]
    return graph_of(points, rows + [[100 * i + j for j in range(size)] for i in range(size)])


def pois_at(*places, **tags):
    shapes = [place if isinstance(place, shapely.Geometry) else shapely.Point(place) for place in places]
    return gpd.GeoDataFrame(tags, geometry=gpd.GeoSeries(shapes).translate(*ORIGIN), crs=EPSG).to_crs(4326)


def town(size=13, **options):
    return rp.City.from_graph(grid(size), pois_at((710, 510), (310, 310), amenity=["hospital", "cafe"]), **options)


def along(*corners, spacing=50):
    line = shapely.LineString(corners)
    return shapely.get_coordinates(shapely.line_interpolate_point(line, np.arange(0, line.length + 1e-6, spacing)))


def track(xy, *, every=10, start=START, **ids):
    lon, lat = degrees(xy).round(7).T
    time = start + pd.to_timedelta(every * np.arange(len(lon)), unit="s")
    return pd.DataFrame({**ids, "time": time, "lon": lon, "lat": lat})


def location_at(city, xy):
    return int(np.hypot(*(metres(city.locations) - xy).T).argmin())


def osm_xml(nodes, ways=(), relations=(), to_degrees=degrees):
    """Write nodes {id: (x, y[, tags])}, ways [(nodes, tags)] numbered from 1, and relations [(way ids, tags)]."""

    def tagged(tags):
        return "".join(f'<tag k="{key}" v="{value}"/>' for key, value in tags.items())

    lines = ['<?xml version="1.0" encoding="UTF-8"?>', '<osm version="0.6">']
    for name, (x, y, *tags) in nodes.items():
        lon, lat = to_degrees((x, y))
        lines.append(f'<node id="{name}" lon="{lon:.7f}" lat="{lat:.7f}">{"".join(map(tagged, tags))}</node>')
    for name, (refs, tags) in enumerate(ways, 1):
        members = "".join(f'<nd ref="{ref}"/>' for ref in refs)
        lines.append(f'<way id="{name}">{members}{tagged(tags)}</way>')
    for name, (refs, tags) in enumerate(relations, 1):
        members = "".join(f'<member type="way" ref="{ref}" role="outer"/>' for ref in refs)
        lines.append(f'<relation id="{name}">{members}{tagged(tags)}</relation>')
    return "\n".join([*lines, "</osm>"])


def write_town(path, size=13):
    """Write the map of `town` as OpenStreetMap XML."""
    nodes = {100 * i + j + 1: (200 * i + 100, 200 * j + 100) for i in range(size) for j in range(size)}
    runs = [[100 * i + j + 1 for i in range(size)] for j in range(size)]
    runs += [[100 * i + j + 1 for j in range(size)] for i in range(size)]
    hospital = {9000: (710, 510, {"amenity": "hospital"})}
    path.write_text(osm_xml(nodes | hospital, [(run, {"highway": "residential"}) for run in runs]))
    return path
