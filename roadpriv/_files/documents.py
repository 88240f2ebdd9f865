"""Parsing XML and JSON within the limits."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NoReturn
from xml.etree.ElementTree import Element, ParseError, TreeBuilder
from xml.parsers import expat

import numpy as np
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from roadpriv._base import limits
from roadpriv._base.errors import InputError

_ENDS_EARLY = {
    expat.errors.XML_ERROR_NO_ELEMENTS,
    expat.errors.XML_ERROR_UNCLOSED_TOKEN,
    expat.errors.XML_ERROR_UNCLOSED_CDATA_SECTION,
}
_NO_SPACE = re.compile(r"\S")


def _too_deep(name: str) -> InputError:
    return InputError(f"{name} is nested deeper than the limit of {limits.NESTING} levels.")


def _has_entities(name: str) -> InputError:
    return InputError(f"{name} declares XML entities, which roadpriv refuses. Remove its DOCTYPE.")


def parse_xml(text: str, name: str) -> tuple[Element, list[Element]]:
    """Parse XML, with prefixes taken off the tags, whether or not they were declared.

    Gives the root and, if the text breaks off, the elements that were still open, from the root down.
    """
    builder, parser = TreeBuilder(), expat.ParserCreate()
    unfinished: list[Element] = []

    def start(tag: str, attributes: dict[str, str]) -> None:
        unfinished.append(builder.start(tag.rpartition(":")[2], attributes))
        if len(unfinished) > limits.NESTING:
            raise _too_deep(name)

    def refuse(*_: Any) -> NoReturn:
        raise _has_entities(name)

    parser.buffer_text = True
    parser.StartElementHandler = start
    parser.EndElementHandler = lambda _: builder.end(unfinished.pop().tag)
    parser.CharacterDataHandler = builder.data
    parser.EntityDeclHandler = parser.UnparsedEntityDeclHandler = parser.ExternalEntityRefHandler = refuse
    try:
        parser.Parse(re.sub(r"^<\?xml[^>]*\?>", "", text.lstrip()), True)
    except expat.ExpatError as error:
        if not unfinished or expat.errors.messages[error.code] not in _ENDS_EARLY:
            raise InputError(f"{name} is damaged or truncated XML: {error}.") from None
        return unfinished[0], unfinished
    return builder.close(), []


def check_xml_start(path: Path, name: str) -> str:
    """Check the start of an XML file that another library will parse, and give its root tag."""
    depth, root = 0, ""
    try:
        with path.open("rb") as file:
            for seen, (event, element) in enumerate(iterparse(file, events=("start", "end"))):
                root = root or element.tag.rpartition("}")[2]
                depth += 1 if event == "start" else -1
                if depth > limits.NESTING:
                    raise _too_deep(name)
                if seen > 10 * limits.NESTING:
                    break
    except DefusedXmlException:
        raise _has_entities(name) from None
    except InputError:
        raise
    except (ParseError, LookupError, ValueError) as error:
        raise InputError(f"{name} is damaged or truncated XML: {error}.") from None
    return root


def parse_json(text: str, name: str) -> Any:
    """Parse JSON. One value a line, as in GeoJSON sequences, gives a list."""
    document, damaged_lines, _ = parse_json_values(text, name)
    if damaged_lines:
        raise InputError(f"{name} is damaged or truncated JSON.")
    return document


def parse_json_values(text: str, name: str) -> tuple[Any, int, bool]:
    """Parse one JSON value, or give a list of several: one after another, or one in each line of a log.

    Also gives how many lines of such a list were damaged, and whether the last one was.
    """
    text = text.replace("\x1e", "\n").strip()
    bare = np.frombuffer(re.sub(r'"(?:[^"\\\n]++|\\.)*+"?|[^\[\]{}"]++', "", text).encode(), np.uint8)
    if np.cumsum(np.where(np.isin(bare, list(b"[{")), 1, -1), dtype=np.int64).max(initial=0) > limits.NESTING:
        raise _too_deep(name)
    try:
        values = list(_one_after_another(text))
    except ValueError as error:
        lines = [_object_in(line) for line in text.split("\n") if line.strip()]
        values = [value for value in lines if value is not None]
        in_one_list = re.match(r'\[\s*[\[{"]', text) or text.partition("\n")[0].rstrip().endswith(("{", "["))
        if in_one_list or len(values) <= len(lines) / 2:
            raise InputError(f"{name} is damaged or truncated JSON: {error}.") from None
        return values, len(lines) - len(values), lines[-1] is None
    return values[0] if len(values) == 1 else values, 0, False


def _one_after_another(text: str) -> Iterator[Any]:
    decoder, at = json.JSONDecoder(), 0
    while True:
        value, at = decoder.raw_decode(text, at)
        yield value
        if not (following := _NO_SPACE.search(text, at)):
            return
        at = following.start()


def _object_in(line: str) -> Any:
    try:
        return json.loads(line[line.index("{") :])
    except (ValueError, RecursionError):
        return None
