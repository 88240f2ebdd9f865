"""Parsing XML and JSON within the limits."""

import io
import json
import re
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ParseError

import numpy as np
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from roadpriv._base import limits
from roadpriv._base.errors import InputError


def _too_deep(name: str) -> InputError:
    return InputError(f"{name} is nested deeper than the limit of {limits.NESTING} levels.")


def _has_entities(name: str) -> InputError:
    return InputError(f"{name} declares XML entities, which roadpriv refuses. Remove its DOCTYPE.")


def parse_xml(text: str, name: str) -> Element:
    """Parse XML, with namespaces taken off the tags."""
    text = re.sub(r"^<\?xml[^>]*\?>", "", text.lstrip())
    depth = 0
    try:
        for event, element in iterparse(io.StringIO(text), events=("start", "end")):
            depth += 1 if event == "start" else -1
            if depth > limits.NESTING:
                raise _too_deep(name)
            if event == "end":
                element.tag = element.tag.rpartition("}")[2]
    except DefusedXmlException:
        raise _has_entities(name) from None
    except (ParseError, UnicodeError) as error:
        raise InputError(f"{name} is damaged or truncated XML: {error}.") from None
    return element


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
    bare = np.frombuffer(re.sub(r'"(?:[^"\\]++|\\.)*+"?|[^\[\]{}"]++', "", text).encode(), np.uint8)
    if np.cumsum(np.where(np.isin(bare, list(b"[{")), 1, -1), dtype=np.int64).max(initial=0) > limits.NESTING:
        raise _too_deep(name)
    try:
        try:
            return json.loads(text)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            return [json.loads(line) for line in text.replace("\x1e", "").split("\n") if line.strip()]
    except ValueError as error:
        raise InputError(f"{name} is damaged or truncated JSON: {error}.") from None
