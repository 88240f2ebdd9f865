"""GCJ-02, the shifted coordinates of Chinese web maps."""

import numpy as np

from roadpriv._base.arrays import Bools, Floats

_AXIS, _ECCENTRICITY2 = 6378245.0, 0.006693421622965943  # Krasovsky's ellipsoid


def in_china(lonlat: Floats) -> Bools:
    """Tell which points lie in the box in which the shift applies."""
    lon, lat = lonlat.T
    return (lon >= 72.004) & (lon <= 137.8347) & (lat >= 0.8293) & (lat <= 55.8271)


def shift(lonlat: Floats) -> Floats:
    """Give the degrees that GCJ-02 adds to WGS84 points."""
    x, y = lonlat[:, 0] - 105, lonlat[:, 1] - 35

    def waves(value: Floats, *terms: tuple[float, float]) -> Floats:
        return 2 / 3 * np.sum([height * np.sin(np.pi * value / length) for height, length in terms], axis=0)

    shared = 0.1 * x * y + waves(x, (20, 1 / 6), (20, 1 / 2))
    east = 300 + x + 2 * y + 0.1 * x * x + 0.1 * np.sqrt(abs(x)) + shared
    north = -100 + 2 * x + 3 * y + 0.2 * y * y + 0.2 * np.sqrt(abs(x)) + shared
    east += waves(x, (20, 1), (40, 3), (150, 12), (300, 30))
    north += waves(y, (20, 1), (40, 3), (160, 12), (320, 30))
    lat = np.radians(lonlat[:, 1])
    w = 1 - _ECCENTRICITY2 * np.sin(lat) ** 2
    radians = np.column_stack([east * np.sqrt(w) / np.cos(lat), north * w**1.5 / (1 - _ECCENTRICITY2)]) / _AXIS
    return np.degrees(radians)


def to_wgs84(lonlat: Floats) -> Floats:
    """Undo the shift, to within a millimetre."""
    result, inside = lonlat.copy(), in_china(lonlat)
    for _ in range(4):
        result[inside] = lonlat[inside] - shift(result[inside])
    return result
