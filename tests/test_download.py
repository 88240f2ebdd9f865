"""Downloads through osmnx, against a mock of Nominatim and Overpass on loopback."""

import json
import socket
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import parse_qs

import osmnx as ox
import pytest
from towns import degrees

import roadpriv as rp
from roadpriv.city import _download

BOX = (*degrees((-200, -200)), *degrees((1200, 600)))


def node(name, xy, **tags):
    return {"type": "node", "id": name, **dict(zip(("lon", "lat"), degrees(xy), strict=True)), "tags": tags}


ROADS = {
    "elements": [
        node(1, (0, 100)),
        node(2, (900, 100)),
        {"type": "way", "id": 1, "nodes": [1, 2], "tags": {"highway": "primary"}},
    ]
}
POIS = {"elements": [node(5, (500, 120), amenity="hospital")]}


class Mock(BaseHTTPRequestHandler):
    def do_GET(self):
        self.answer("place", self.path)

    def do_POST(self):
        query = parse_qs(self.rfile.read(int(self.headers["Content-Length"])).decode())["data"][0]
        self.answer("pois" if "amenity" in query else "roads", query)

    def answer(self, kind, query):
        """Give this kind's replies in turn, and the last for ever."""
        self.server.asked.append((kind, query))
        replies = self.server.replies[kind]
        reply = replies.pop(0) if len(replies) > 1 else replies[0]
        self.send_response(reply if isinstance(reply, int) else 200)
        self.end_headers()
        self.wfile.write(reply if isinstance(reply, bytes) else json.dumps(reply).encode())

    def log_message(self, *_):
        pass


@pytest.fixture
def server(monkeypatch, tmp_path):
    with HTTPServer(("127.0.0.1", 0), Mock) as mock:
        mock.replies, mock.asked, mock.cache = {"roads": [ROADS], "pois": [POIS]}, [], tmp_path / "user-cache"
        url = f"http://127.0.0.1:{mock.server_port}"
        settings = {"overpass_url": url, "nominatim_url": url, "doh_url_template": None, "overpass_rate_limit": False}
        for name, value in settings.items():
            monkeypatch.setattr(ox.settings, name, value)
        monkeypatch.setenv("NO_PROXY", "127.0.0.1")
        monkeypatch.setattr(_download, "_PAUSES", (0, 0))
        monkeypatch.setattr(_download.platformdirs, "user_cache_path", lambda _: mock.cache)
        monkeypatch.chdir(tmp_path)
        threading.Thread(target=mock.serve_forever, args=(0.01,), daemon=True).start()
        yield mock
        mock.shutdown()


def test_a_box_is_cached_in_the_users_folder_and_settings_are_restored(server, tmp_path):
    before, resolver = dict(vars(ox.settings)), socket.getaddrinfo
    for _ in range(2):
        assert rp.City.from_bbox(BOX).locations["poi_class"].tolist() == [1, 1, 4, 1, 1]
    assert [kind for kind, _ in server.asked] == ["roads", "pois"]
    assert [path.name for path in tmp_path.iterdir()] == ["user-cache"]
    assert vars(ox.settings) == before
    assert socket.getaddrinfo is resolver


@pytest.mark.parametrize("status", [429, 504])
def test_a_busy_server_is_tried_again_but_not_for_ever(server, status):
    server.replies = {"roads": [status, status, ROADS], "pois": [status]}
    with pytest.raises(rp.DownloadError, match=f"points of interest.*{status}.*3 times"):
        rp.City.from_bbox(BOX)
    assert len(server.asked) == 6


@pytest.mark.parametrize("kind", ["roads", "pois"])
@pytest.mark.parametrize(
    ("reply", "message"),
    [
        ({"elements": [], "remark": "runtime error: Query timed out"}, "timed out"),
        (ROADS | {"remark": "runtime error: out of memory"}, "gave up partway"),
        ({"elements": ROADS["elements"][1:]}, "partial"),
        (json.dumps(ROADS).encode()[:-20], "cut short"),
        (b"", "empty"),
        (b"<html>Sign in to this network</html>", "a web page"),
        ({"error": "no"}, "not OpenStreetMap data"),
        (403, "HTTP 403"),
    ],
)
def test_a_bad_reply_stops_the_run_and_is_not_cached(server, kind, reply, message):
    server.replies[kind].insert(0, reply)
    with pytest.raises(rp.DownloadError, match=message):
        rp.City.from_bbox(BOX)
    assert len(rp.City.from_bbox(BOX).pois) == 1


def test_an_empty_area_says_so_and_is_asked_again(server):
    server.replies = {"roads": [{"elements": []}, ROADS], "pois": [{"elements": []}, POIS]}
    with pytest.raises(rp.InputError, match="no 'drive' roads"):
        rp.City.from_bbox(BOX)
    with pytest.warns(rp.RoadprivWarning, match="no points of interest"):
        rp.City.from_bbox(BOX)
    assert len(rp.City.from_bbox(BOX).pois) == 1


def test_no_connection(server, monkeypatch):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        monkeypatch.setattr(ox.settings, "overpass_url", f"http://127.0.0.1:{unused.getsockname()[1]}")
        with pytest.raises(rp.DownloadError, match="no connection"):
            rp.City.from_bbox(BOX)


def test_pois_just_outside_the_box_count(server):
    server.replies["pois"] = [{"elements": [node(5, (500, 800), amenity="hospital")]}]
    assert len(rp.City.from_bbox(BOX).pois) == 1


@pytest.mark.parametrize("reply", [[], [{"importance": 1, "geojson": {"type": "Point", "coordinates": [0, 0]}}]])
def test_a_place_with_no_polygon_gets_advice(server, reply):
    server.replies["place"] = [reply]
    with pytest.raises(rp.InputError, match="give a box"):
        rp.City.from_place("Nowhere")


@pytest.mark.parametrize(
    "box", [(-8.5, 41.1, -8.7, 41.2), (-8.7, 41.2, -8.5, 41.1), (39, 116, 40, 117), (1, 2, 3), (-8.7, -8.5, 41.1, 41.2)]
)
def test_a_box_in_the_wrong_order_is_refused_before_any_request(server, box):
    with pytest.raises(rp.ParameterError, match="west, south, east, north"):
        rp.City.from_bbox(box)
    assert not server.asked


def test_real_replies(server, shared):
    def real(name):
        return [(shared / "osm_replies" / f"{name}.json").read_bytes()]

    server.replies = {
        "place": real("nominatim_tsinghua"),
        "roads": real("overpass_tsinghua_network_2025"),
        "pois": real("overpass_tsinghua_features_2025"),
    }
    city = rp.City.from_place("Tsinghua University", network="all", cell_size=100)
    assert city.crs.to_epsg() == 32650
    assert 150 < len(city.locations) < 500
    assert "amenity=library" in {*city.pois["tag"]}
    server.replies["roads"] = real("overpass_haidian_drive_2021")
    assert rp.audit("ptppm", rp.City.from_bbox((116.29, 39.995, 116.34, 40.02)), steps=2).passed
