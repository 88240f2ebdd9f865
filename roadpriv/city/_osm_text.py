"""Reading OpenStreetMap's XML and JSON, as Overpass and the editors write them.

osmium is no help here: it takes no notice of Overpass's remarks or JOSM's deletions, and refuses `out geom` relations.
"""

from pathlib import Path
from typing import Any
from xml.parsers import expat

from roadpriv._base.errors import InputError
from roadpriv.city._extract import Element, Extract

KINDS = ("node", "way", "relation")
MALFORMED = (KeyError, TypeError, ValueError, AttributeError, OverflowError)  # what `Extract.add` raises on nonsense


def read_xml(path: Path, name: str, extract: Extract) -> None:
    """Read a file whose start `check_xml_start` has passed, one element at a time."""
    reader = _XmlReader(extract)
    try:
        with path.open("rb") as file:
            reader.parser.ParseFile(file)
    except expat.ExpatError as error:
        raise InputError(f"{name} is not a readable OpenStreetMap file: {error}.") from None
    except MALFORMED:
        raise InputError(
            f"{name} is not a readable OpenStreetMap file: "
            f"an id, a coordinate or a tag is missing or wrong near line {reader.parser.CurrentLineNumber:,}."
        ) from None
    _refuse_remark("".join(reader.remark), name)


def read_json(document: dict[str, Any], name: str, extract: Extract) -> None:
    """Read a parsed reply of Overpass or of OpenStreetMap's own API."""
    _refuse_remark(str(document.get("remark", "")), name)
    try:
        for element in document["elements"]:
            if element["type"] in KINDS:
                extract.add(element)
    except MALFORMED:
        raise InputError(
            f"{name} is not readable OpenStreetMap data: an id, a coordinate or a tag is missing or wrong."
        ) from None


def _refuse_remark(remark: str, name: str) -> None:
    if remark := " ".join(remark.split()):
        raise InputError(
            f'{name} is incomplete: the server that wrote it remarked "{remark[:300]}". '
            "Download it again, with a longer timeout or a smaller area."
        )


class _XmlReader:
    """Puts XML elements into the form that they have in JSON."""

    def __init__(self, extract: Extract) -> None:
        self.parser = expat.ParserCreate()
        self.parser.StartElementHandler = self._start
        self.parser.EndElementHandler = self._end
        self.remark: list[str] = []
        self._extract = extract
        self._element: Element = {}

    def _start(self, tag: str, attributes: dict[str, Any]) -> None:
        element = self._element
        if tag in KINDS:
            deleted = attributes.get("action") == "delete" or attributes.get("visible") == "false"
            self._element = attributes
            attributes.update(type=tag, visible=not deleted)
        elif tag == "nd":
            self._add_point(element["members"][-1] if "members" in element else element, attributes)
        elif tag == "tag":
            element.setdefault("tags", {})[attributes["k"]] = attributes.get("v", "")
        elif tag == "member":
            element.setdefault("members", []).append(attributes)
        elif tag == "center":
            element["center"] = attributes
        elif tag in {"remark", "error"}:
            self.parser.CharacterDataHandler = self.remark.append

    def _end(self, tag: str) -> None:
        if tag in KINDS:
            self._extract.add(self._element)
            self._element = {}
        elif tag in {"remark", "error"}:
            self.parser.CharacterDataHandler = None

    @staticmethod
    def _add_point(line: Element, attributes: dict[str, str]) -> None:
        if "ref" in attributes:
            line.setdefault("nodes", []).append(int(attributes["ref"]))
        line.setdefault("geometry", []).append(attributes if "lon" in attributes else None)
