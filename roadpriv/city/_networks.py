"""Which ways belong to which network, and which way they run, by OpenStreetMap's tagging rules."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

NETWORKS = ("drive", "walk", "bike", "all")
TOP_SPEED = {"drive": 25.0, "walk": 2.5, "bike": 8.0, "all": 25.0}  # m/s, as the attacker assumes

Tags = Mapping[str, str]


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


@dataclass(frozen=True)
class _Rules:
    """How one network reads a way's tags."""

    modes: tuple[str, ...] = ()  # the access keys of its travellers, the most specific first
    left_out: frozenset[str] = frozenset()  # kinds of highway that never count
    closed: frozenset[str] = frozenset()  # kinds that count only where a tag lets these travellers in
    services: frozenset[str] = frozenset()  # values of `service` that never count


_UNUSED = _words("abandoned construction disused no planned platform proposed raceway razed rest_area services")
_MOTORWAYS = _words("motorway motorway_link bus_guideway busway")
_RULES = {
    "drive": _Rules(
        modes=("motorcar", "motor_vehicle", "vehicle"),
        left_out=_UNUSED | _words("corridor elevator escalator service steps track"),
        closed=_words("bridleway bus_guideway busway cycleway footway path pedestrian"),
        services=_words("alley driveway emergency_access parking parking_aisle private"),
    ),
    "walk": _Rules(modes=("foot",), left_out=_UNUSED, closed=_MOTORWAYS | {"cycleway"}, services=_words("private")),
    "bike": _Rules(
        modes=("bicycle", "vehicle"),
        left_out=_UNUSED,
        closed=_MOTORWAYS | _words("corridor elevator escalator footway steps"),
        services=_words("private"),
    ),
    "all": _Rules(left_out=_UNUSED),
}
_BARRED = _words("no private agricultural forestry emergency military bus psv")
_ADMITTED = _words("yes designated official permissive destination")
_ONE_WAY = {
    **dict.fromkeys(("yes", "true", "1", "F"), (True, False)),
    **dict.fromkeys(("-1", "reverse", "T"), (False, True)),
    **dict.fromkeys(("no", "false", "0", "reversible", "alternating"), (True, True)),
}
_SIDES = ("", ":both", ":left", ":right")
_RULING_KEYS = _words("access area cycleway highway junction motorroad oneway segregated service sidewalk").union(
    *(rules.modes for rules in _RULES.values())
)


def overpass_filters(network: str) -> list[str]:
    """Give tag filters that between them pass every way of the network, and not many more."""
    rules = _RULES[network]
    usual = f'["highway"]["highway"!~"^({"|".join(sorted(rules.left_out | rules.closed))})$"]'
    closed = f'["highway"~"^({"|".join(sorted(rules.closed))})$"]'
    return [usual, *(f'{closed}["{key}"]' for key in (*rules.modes, "segregated") if rules.closed)]


def directions(tags: Tags, network: str) -> tuple[bool, bool]:
    """Tell whether travel may follow the order of a way's nodes, and whether it may go against it.

    A way that is no road of this network allows neither.

    >>> street = {"highway": "residential", "oneway": "yes", "oneway:bicycle": "no"}
    >>> directions(street, "drive"), directions(street, "bike")
    ((True, False), (True, True))
    """
    return _directions(tuple(tag for tag in tags.items() if tag[0].partition(":")[0] in _RULING_KEYS), network)


@lru_cache(maxsize=4096)  # most ways differ only in their names
def _directions(ruling_tags: tuple[tuple[str, str], ...], network: str) -> tuple[bool, bool]:
    tags = dict(ruling_tags)
    if not _is_road(tags, network):
        return False, False
    forward, backward = _flow(tags, network)
    if network == "all":
        return forward, backward
    modes = _RULES[network].modes
    return _may_go(tags, modes, "forward", forward), _may_go(tags, modes, "backward", backward)


def _is_road(tags: Tags, network: str) -> bool:
    rules, kind = _RULES[network], tags.get("highway", "no").partition(";")[0]
    if kind in rules.left_out or tags.get("area") == "yes" or tags.get("service") in rules.services:
        return False
    if network == "walk" and any(tags.get(f"sidewalk{side}") == "separate" for side in _SIDES):
        return False  # the pavement is a way of its own
    if kind in rules.closed or (network in {"walk", "bike"} and tags.get("motorroad") == "yes"):
        shared_path = network != "drive" and "segregated" in tags
        return shared_path or next((tags[mode] for mode in rules.modes if mode in tags), None) in _ADMITTED
    return True


def _flow(tags: Tags, network: str) -> tuple[bool, bool]:
    """Read the one-way tags: the travellers' own first, then the general one, then what the kind of road implies."""
    for mode in _RULES[network].modes:
        if own := _ONE_WAY.get(tags.get(f"oneway:{mode}", "")):
            return own
    if network == "walk":
        return True, True
    implied = tags["highway"] == "motorway" or tags.get("junction") in {"roundabout", "circular"}
    flow = _ONE_WAY.get(tags.get("oneway", ""), (True, not implied))
    return (True, True) if network == "bike" and _has_contraflow_lane(tags, flow) else flow


def _has_contraflow_lane(tags: Tags, flow: tuple[bool, bool]) -> bool:
    lanes = [f"cycleway{side}" for side in _SIDES]
    return any(
        tags.get(lane, "").startswith("opposite") or _ONE_WAY.get(tags.get(f"{lane}:oneway", ""), flow) != flow
        for lane in lanes
    )


def _may_go(tags: Tags, modes: tuple[str, ...], direction: str, with_flow: bool) -> bool:
    """Let the most specific access tag decide. A way that is open at some hours counts as open."""
    for mode in (*modes, "access"):
        if (value := tags.get(f"{mode}:{direction}")) is not None:
            return value in _ADMITTED or (with_flow and not _bars(value))
        if tags.get(f"{mode}:conditional", "").partition("@")[0].strip() in _ADMITTED:
            return with_flow
        if mode in tags:
            return with_flow and not _bars(tags[mode])
    return with_flow


def _bars(value: str) -> bool:
    return _BARRED.issuperset(map(str.strip, value.split(";")))
