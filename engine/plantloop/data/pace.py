"""A record's step, length and start in words."""

from plantloop.core.numbers import show
from plantloop.core.wall_clock import WallClock

_UNITS = (("d", 86400), ("h", 3600), ("min", 60), ("s", 1))
_YEAR = 365.25 * 86400
# 90 s reads better than 1 min 30 s.
_LONGEST_IN_SECONDS = 100


def span_in_words(seconds: float) -> str:
    """Such as "50 ms", "30 s" or "2 h 10 min": the two largest units."""
    if seconds >= 2 * _YEAR:
        return show(seconds / _YEAR, "years", 3)
    if 0 < seconds < 1e-3:
        return show(seconds * 1e6, "µs", 3)
    if 0 < seconds < 1:
        return show(seconds * 1e3, "ms", 3)
    if seconds < _LONGEST_IN_SECONDS:
        return show(seconds, "s", 3)
    place = next(index for index, (_, size) in enumerate(_UNITS) if seconds >= size)
    (large, large_size), (small, small_size) = _UNITS[place : place + 2]
    whole, rest = divmod(round(seconds / small_size), large_size // small_size)
    return f"{whole} {large} {rest} {small}" if rest else f"{whole} {large}"


def moment_in_words(since_1970: float) -> str:
    """Such as "3 March 2026 08:00"."""
    return WallClock(zero=since_1970).in_words(0.0)


def pace_in_words(step: float | None, duration: float, start: str) -> str:
    """Such as "every 30 s, for 2 h 10 min, from 3 March 2026 08:00"."""
    pace = f"every {span_in_words(step)}, for {span_in_words(duration)}" if step else "at one moment"
    return f"{pace}, from {start}" if start else pace
