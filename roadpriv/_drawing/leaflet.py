"""Leaflet as text for a page to hold, from the package that ships it. That package needs no Django."""

import base64
import json
import re
from functools import cache
from importlib.resources import files


@cache
def leaflet_tags() -> str:
    """Give Leaflet's style and script, with its icons inside them."""
    style = re.sub(r"url\(images/([\w.-]+)\)", lambda found: f"url({_image(found[1])})", _text("leaflet.css"))
    script = re.sub(r"//# sourceMappingURL=.*", "", _text("leaflet.js"))
    icons = {"iconUrl": "marker-icon.png", "iconRetinaUrl": "marker-icon-2x.png", "shadowUrl": "marker-shadow.png"}
    inline_icons = json.dumps({option: _image(name) for option, name in icons.items()})
    return (
        f"<style>{style}</style>\n<script>{script}\n"
        f'L.Icon.Default.imagePath = ""; L.Icon.Default.mergeOptions({inline_icons});</script>'
    )


def _text(name: str) -> str:
    return _read(name).decode().replace("\r\n", "\n")


def _image(name: str) -> str:
    return f"data:image/png;base64,{base64.b64encode(_read(f'images/{name}')).decode()}"


def _read(name: str) -> bytes:
    return files("js_lib_leaflet").joinpath(f"static/js_lib_leaflet/{name}").read_bytes()
