"""The flags that settle how tracks are read."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

from roadpriv._base.errors import ParameterError
from roadpriv._cli.groups import flag, given

if TYPE_CHECKING:
    from roadpriv.reading._options import ReadOptions


@dataclass(frozen=True, kw_only=True)
class ReadingFlags:
    """The options of `read_tracks`."""

    column: Annotated[
        list[str] | None,
        flag("Reading", "Name a lon, lat, time, date, user or track column, or give its position.", "ROLE=NAME"),
    ] = None
    crs: Annotated[
        str | None, flag("Reading", "The coordinates' CRS, such as EPSG:3763, or gcj02.", "CRS", "--crs")
    ] = None
    timezone: Annotated[str | None, flag("Reading", "The zone of times that have none.", "TZ")] = None
    time_format: Annotated[
        str | None, flag("Reading", "dmy, mdy, ymd, seconds, milliseconds, excel or a pattern.", "FORMAT")
    ] = None
    encoding: Annotated[str | None, flag("Reading", "The code page of text that is not UTF-8.", "NAME")] = None
    layer: Annotated[str | None, flag("Reading", "A GeoPackage's layer or a workbook's sheet.", "NAME")] = None
    gap: Annotated[float | None, flag("Reading", "With no track column, the pause that ends a track (1800).", "S")] = (
        None
    )
    people: Annotated[
        str | None, flag("Reading", "Whose the tracks are: all one person's, or a person for each file.", "one|file")
    ] = None
    strict: Annotated[
        bool, flag("Reading", "Stop if a track file cannot be read or is cut short.", None, "--strict")
    ] = False

    def options(self) -> "ReadOptions":
        """Parse and check the flags."""
        from roadpriv.reading._options import ReadOptions

        values = given(**vars(self))
        named = values.pop("column", ())
        if any("=" not in item for item in named):
            raise ParameterError("--column takes ROLE=NAME, such as --column lon=X.")
        return ReadOptions(columns=dict(item.split("=", 1) for item in named), **values)
