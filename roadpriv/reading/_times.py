"""Reading times, however they are spelled. What cannot be settled is refused, never guessed."""

import re
from functools import lru_cache

import numpy as np
import pandas as pd

from roadpriv._base.arrays import Array, Floats
from roadpriv._base.errors import InputError, count, warn
from roadpriv._files.text import to_numbers
from roadpriv.reading._options import TIME_UNITS, ReadOptions

_NO_TIME = np.datetime64("NaT", "us")
_EARLIEST, _LATEST = np.datetime64("1900", "us"), np.datetime64("2200", "us")
_MONTHS = {
    name: number
    for number, name in enumerate(
        ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"], 1
    )
}
_CLOCK = re.compile(
    r"(?<!\d)(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,](\d+))?)?\s*([ap]\.?m\.?)?"
    r"\s*(z|utc|gmt)?\s*([+-]\d\d?(?::?\d\d)?)?(?!\d)"
)
_WEEKDAY = re.compile(r"\b(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(?:st|nd|rd|th|t)\b|\bat\b|[\[(].*")
_ISO = r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,9})?)?|\d{8}T\d{6}"
_ISO_OFFSET = rf"(?:{_ISO})(?:Z|[+-]\d\d(?::?\d\d)?)"
_OPTION = "time_format (--time-format)"


def parse_times(values: pd.Series, name: str, options: ReadOptions, zone: str | None = None) -> Array:
    """Give UTC times as datetime64[us], with NaT for blanks and for a minority that cannot be read.

    `zone` is the format's own time zone, used where neither the times nor the options give one.
    """
    zone = options.timezone or zone
    if pd.api.types.is_datetime64_any_dtype(values):
        return _in_range(_to_utc(values, name, zone))
    if pd.api.types.is_numeric_dtype(values):
        numbers = to_numbers(values)
        if not _is_compact(numbers) and "%" not in (options.time_format or ""):
            return _from_numbers(numbers, name, options, zone)
        values = pd.Series(numbers).map("{:.0f}".format, na_action="ignore")
    text = values.astype(object).where(values.notna(), "").astype(str).str.strip().reset_index(drop=True)
    given = (text != "").to_numpy()
    if "%" in (options.time_format or ""):
        result = _from_pattern(text, name, str(options.time_format), zone)
    elif given.any() and text[given].iloc[:200].str.fullmatch(r"[-+]?[\d ,.']+(?:[eE]\+?\d+)?").mean() > 0.5:
        numbers = _epoch_numbers(text, name)
        if not _is_compact(numbers):
            return _from_numbers(numbers, name, options, zone)
        result = _from_text(text, name, None, zone)
    else:
        result = _from_text(text, name, options.time_format, zone)
    unread = given & np.isnat(result)
    if unread.sum() > given.sum() / 2:
        shape = re.sub(r"\d", "0", text[unread].iloc[0][:40])  # digits could be a position, in a misnamed column
        raise InputError(
            f"{name}: times shaped like {shape!r} cannot be read; each needs a date and a time of day, and any "
            f"zone as an offset. Give a pattern such as '%d %m %Y %H.%M' as {_OPTION}, or name the right column."
        )
    return result


def _epoch_numbers(text: pd.Series, name: str) -> Floats:
    if text.str.fullmatch(r"\d[.,]\d{1,7}[eE]\+?\d+").mean() > 0.5:
        raise InputError(f"{name}: a spreadsheet has rounded the times (1.2E+09). Export them with all their digits.")
    grouped = text.str.fullmatch(r"\d{1,3}(?:[.,]\d{3}){2,}")
    return to_numbers(text.where(~grouped, text.str.replace(r"[.,]", "", regex=True)))


def _typical(numbers: Floats) -> float:
    known = numbers[np.isfinite(numbers)]
    return float(np.median(known)) if len(known) else np.nan


def _is_compact(numbers: Floats) -> bool:
    """Tell numbers like 20240304123000."""
    return 1.9e13 <= _typical(numbers) < 2.2e13


def _from_numbers(numbers: Floats, name: str, options: ReadOptions, zone: str | None) -> Array:
    typical = _typical(numbers)
    if np.isnan(typical):
        return np.full(len(numbers), _NO_TIME)
    if options.time_format == "excel":
        local = _from_microseconds(np.round((numbers - 25569) * 86400e3) * 1e3)
        return _to_utc(pd.Series(local), name, zone)
    plausible = [scale for scale in TIME_UNITS.values() if 3e14 < typical * scale < 5e15]  # 1979 to 2128
    scale = TIME_UNITS.get(options.time_format or "", plausible[0] if plausible else None)
    if scale is None:
        raise InputError(
            f"{name}: the times are numbers, but not recent Unix times in any unit. Set {_OPTION} to "
            "'seconds' or 'milliseconds' to count from 1970 all the same, or to 'excel' for spreadsheet days."
        )
    return _from_microseconds(numbers * scale)


def _from_microseconds(numbers: Floats) -> Array:
    usable = np.abs(numbers) < 1e16
    return _in_range(np.where(usable, np.where(usable, numbers, 0).round().astype("datetime64[us]"), _NO_TIME))


def _from_pattern(text: pd.Series, name: str, pattern: str, zone: str | None) -> Array:
    try:
        return _in_range(
            _to_utc(pd.to_datetime(text, format=pattern, errors="coerce", utc="%z" in pattern), name, zone)
        )
    except (ValueError, re.error) as error:
        raise InputError(f"{name}: {_OPTION} {pattern!r} is no usable pattern: {error}") from None


def _from_text(text: pd.Series, name: str, order: str | None, zone: str | None) -> Array:
    odd = ~text.str.fullmatch(f"{_ISO_OFFSET}|{_ISO}|")
    if odd.any():
        text = text.mask(odd, pd.Series(_respell(text[odd].tolist(), name, order), text.index[odd]))
    result = np.full(len(text), _NO_TIME)
    with_offset = text.str.fullmatch(_ISO_OFFSET).to_numpy(bool)
    for chosen, utc in ((with_offset, True), (~with_offset & (text != "").to_numpy(bool), False)):
        if chosen.any():
            parsed = pd.to_datetime(text[chosen], format="ISO8601", errors="coerce", utc=utc)
            result[chosen] = _to_utc(parsed, name, zone)
    return _in_range(result)


def _respell(texts: list[str], name: str, order: str | None) -> list[str]:
    """Rewrite times in ISO 8601, or as "" where that fails."""
    split = [_split(text[:80].lower()) for text in texts]
    open_dates = {date for date, _ in split if date and not date[3]}
    day_first = order == "dmy"
    if order not in {"dmy", "mdy"} and any(a != b for _, a, b, _ in open_dates):
        day_first, month_first = (any(date[place] > 12 for date in open_dates) for place in (1, 2))
        if day_first == month_first:
            year, a, b, _ = min(date for date in open_dates if date[1] != date[2])
            raise InputError(
                f"{name}: nothing settles whether {a:02}/{b:02}/{year} has the day or the month first. "
                f"Set {_OPTION} to 'dmy' or 'mdy'."
            )

    def iso(year: int, a: int, b: int, settled: bool) -> str:
        month, day = (b, a) if day_first and not settled else (a, b)
        return f"{year:04}-{month:02}-{day:02}"

    return [f"{iso(*date)}T{clock}" if date else "" for date, clock in split]


def _split(text: str) -> tuple[tuple[int, int, int, bool] | None, str]:
    """Part a time into its date (see `_date`) and its time of day in ISO 8601."""
    if re.fullmatch(r"\d{8}[ _]?\d{6}", text, re.ASCII):
        text = f"{text[:8]} {text[-6:-4]}:{text[-4:-2]}:{text[-2:]}"
    clock = _CLOCK.search(text) if text.isascii() or "年" in text or "\u202f" in text or "\xa0" in text else None
    if clock is None:
        return None, ""
    hour, minute, second, fraction, half, utc, offset = clock.groups()
    hours = int(hour) % 12 + 12 * half.startswith("p") if half else int(hour)
    if offset:
        digits = offset[1:].replace(":", "")
        offset = offset[0] + (digits.zfill(2) + "00" if len(digits) <= 2 else digits.zfill(4))
    time = f"{hours:02}:{int(minute):02}:{int(second or 0):02}.{(fraction or '0')[:6]}{offset or ('Z' if utc else '')}"
    date = _date(f"{text[: clock.start()]} {text[clock.end() :]}")
    return (date, time) if time.isascii() else (None, "")


@lru_cache(maxsize=4096)
def _date(text: str) -> tuple[int, int, int, bool] | None:
    """Give the year, two numbers, and whether those are known to be the month and then the day."""
    parts = re.findall(r"[0-9]+|[a-z]+", _WEEKDAY.sub(" ", text))
    if len(parts) == 1 and len(parts[0]) == 8 and parts[0].isdigit():
        parts = [parts[0][:4], parts[0][4:6], parts[0][6:]]
    words, numbers = ([part for part in parts if not part.isdigit()], [part for part in parts if part.isdigit()])
    if len(parts) != 3 or len(words) > 1 or (words and words[0][:3] not in _MONTHS):
        return None
    year_first = len(numbers[0]) == 4
    year = numbers.pop(0 if year_first else -1)
    if len(year) not in {2, 4}:
        return None
    full_year = int(year) + (0 if len(year) == 4 else 2000 if int(year) < 70 else 1900)
    if words:
        return full_year, _MONTHS[words[0][:3]], int(numbers[0]), True
    return full_year, int(numbers[0]), int(numbers[1]), year_first


def _to_utc(times: pd.Series, name: str, zone: str | None) -> Array:
    if times.dt.tz is None:
        times = pd.Series(_in_range(times.to_numpy("datetime64[us]")))
        if zone is None and times.notna().any():
            warn("Times with no time zone were read as UTC. If they are local, set timezone (--timezone).")
        local = times.dt.tz_localize(zone or "UTC", ambiguous="NaT", nonexistent="NaT")
        if lost := int(local.isna().sum() - times.isna().sum()):
            warn(
                f"{name}: {count(lost, 'time')} in the hour that {zone} repeats or skips when its clocks change "
                "cannot be placed. Write them with their offsets to keep them."
            )
        times = local
    return times.dt.tz_convert(None).to_numpy("datetime64[us]")


def _in_range(times: Array) -> Array:
    return np.where((times >= _EARLIEST) & (times < _LATEST), times, _NO_TIME)
