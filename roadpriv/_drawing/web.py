"""Drawing a scene as a folium map.

folium compiles a page's text as a Jinja template a second time, and its own layers take hundreds of
bytes a point. So a scene travels as one compact JSON value, escaped by `_script_safe`, and scene.js
draws it, writing all text through `textContent`.
"""

import json
import re
from importlib.resources import files
from itertools import pairwise
from pathlib import Path
from typing import Any

import folium
import numpy as np
import shapely
from branca.element import Element, MacroElement

from roadpriv._base.arrays import run_bounds
from roadpriv._drawing.scene import CREDIT, PRIVATE_MARK, Layer, Scene

_UNITS = 100_000  # per degree: about a metre


class _Verbatim(Element):
    """Page text that is never compiled as a template."""

    def __init__(self, text: str) -> None:
        super().__init__()
        self._text = text

    def render(self, **kwargs: Any) -> str:
        return self._text


class _SceneElement(MacroElement):
    def __init__(self, scene: Scene, map_name: str) -> None:
        super().__init__()
        self._data = _script_safe(_describe(scene))
        self._map_name = map_name

    def render(self, **kwargs: Any) -> None:  # type: ignore[override]
        page: Any = self.get_root()
        assets = files(__package__)
        style, script = (assets.joinpath(name).read_text("utf-8") for name in ("scene.css", "scene.js"))
        page.header.add_child(_Verbatim(f"<style>{style}</style>"), name="roadpriv_style")
        page.html.add_child(_Verbatim(_OFFLINE), name="roadpriv_offline")
        page.script.add_child(_Verbatim(f"{script}\ndrawScene({self._map_name}, {self._data});"), name=self.get_name())


_OFFLINE = (
    '<script>if (!window.L) document.write("<p class=rp-offline>This map draws with Leaflet, which the '
    'browser could not download. Go online, or open the GeoJSON files in QGIS.</p>")</script>'
)


def to_folium(scene: Scene, tiles: str | None = None) -> folium.Map:
    """Draw a scene. Without `tiles`, the page asks the network for Leaflet and nothing else."""
    west, south, east, north = scene.bounds.round(4).tolist()
    page = folium.Map(
        location=[(south + north) / 2, (west + east) / 2],
        tiles=tiles,
        font_size="11px",
        prefer_canvas=True,
        zoom_snap=0.25,
    )
    page.default_js = [link for link in page.default_js if link[0] == "leaflet"]
    page.default_css = [link for link in page.default_css if link[0] == "leaflet_css"]
    page.add_child(_SceneElement(scene, page.get_name()))
    return page


def write_page(scene: Scene, path: Path) -> None:
    """Save a scene as HTML. The same scene always gives the same bytes."""
    page = to_folium(scene)
    text = page.get_root().render().replace(page.get_name(), "map")
    path.write_text(text, encoding="utf-8")


def _script_safe(value: Any) -> str:
    r"""Write JSON in which no string can close a script, or act as a template of Jinja or JavaScript.

    >>> print(_script_safe({"name": "</b>{{"}))
    {"name":"\u003c/b\u003e\u007b\u007b"}
    """

    def escape(string: re.Match[str]) -> str:
        return re.sub(r"[<>&{}$`]", lambda mark: f"\\u{ord(mark[0]):04x}", string[0])

    return re.sub(r'"(?:[^"\\]++|\\.)*+"', escape, json.dumps(value, separators=(",", ":")))


def _describe(scene: Scene) -> dict[str, Any]:
    return {
        "title": scene.title,
        "mark": PRIVATE_MARK if scene.private else None,
        "credit": CREDIT,
        "notes": list(scene.notes),
        "captions": list(scene.captions),
        "bounds": scene.bounds.round(4).tolist(),
        "units": _UNITS,
        "layers": [_describe_layer(layer) for layer in scene.layers if len(layer.shapes)],
    }


def _describe_layer(layer: Layer) -> dict[str, Any]:
    """Write each shape as whole-number steps from the vertex before."""
    kind = int(shapely.get_dimensions(layer.shapes[0]))
    outlines = shapely.get_exterior_ring(layer.shapes) if kind == 2 else layer.shapes
    vertices, owner = shapely.get_coordinates(outlines, return_index=True)
    steps = np.diff(np.round(vertices * _UNITS).astype(np.int64), axis=0, prepend=0).ravel().tolist()
    return {
        "name": layer.name,
        "kind": ("point", "line", "area")[kind],
        "shapes": [steps[2 * a : 2 * b] for a, b in pairwise(run_bounds(owner).tolist())],
        "key": list(layer.key.items()),
        "classes": None if layer.classes is None else layer.classes.tolist(),
        "size": layer.size,
        "sizes": layer.class_sizes(),
        "opacity": layer.opacity,
        "labels": None if layer.labels is None else list(layer.labels),
        "shown": layer.shown,
        "frames": None if layer.frames is None else [[a.tolist(), b.tolist()] for a, b in layer.frames],
    }
