"""Which ways belong to which network, and which way they run: the rules of osmnx's online queries."""

import re
from collections.abc import Mapping

NETWORKS = ("drive", "walk", "bike", "all")
TOP_SPEED = {"drive": 25.0, "walk": 2.5, "bike": 8.0, "all": 25.0}  # m/s, as the attacker assumes

_UNUSED = "abandoned construction no planned platform proposed raceway razed rest_area services"
_PUBLIC = {"area": "yes", "access": "private"}

# A way is left out if the value of one of these tags contains one of its words, as in Overpass.
_EXCLUDED = {
    "drive": _PUBLIC
    | {
        "highway": f"{_UNUSED} bridleway bus_guideway corridor cycleway elevator escalator footway path "
        "pedestrian service steps track",
        "motor_vehicle": "no",
        "motorcar": "no",
        "service": "alley driveway emergency_access parking private",
    },
    "walk": _PUBLIC
    | {"highway": f"{_UNUSED} bus_guideway cycleway motor", "foot": "no", "service": "private"}
    | {f"sidewalk{side}": "separate" for side in ("", ":both", ":left", ":right")},
    "bike": _PUBLIC
    | {
        "highway": f"{_UNUSED} bus_guideway corridor elevator escalator footway motor steps",
        "bicycle": "no",
        "service": "private",
    },
    "all": {"area": "yes", "highway": _UNUSED},
}
_PATTERNS = {
    network: {tag: re.compile("|".join(words.split())) for tag, words in rules.items()}
    for network, rules in _EXCLUDED.items()
}


def belongs(tags: Mapping[str, str], network: str) -> bool:
    """Tell whether a way is a road of this network."""
    rules = _PATTERNS[network]
    return "highway" in tags and not any(tag in rules and rules[tag].search(value) for tag, value in tags.items())


def directions(tags: Mapping[str, str], network: str) -> tuple[bool, bool]:
    """Tell whether travel may follow the order of a way's nodes, and whether it may go against it."""
    oneway = tags.get("oneway")
    if network == "walk":
        return True, True
    if oneway in {"-1", "reverse", "T"}:
        return False, True
    return True, not (oneway in {"yes", "true", "1", "F"} or tags.get("junction") == "roundabout")
