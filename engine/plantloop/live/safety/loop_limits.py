"""One loop's limits, settled from the settings and from the plant as it is now."""

import math
from collections.abc import Sequence

import numpy as np

from plantloop.core.errors import SettingsError
from plantloop.core.notices import Notice, note, warning
from plantloop.core.numbers import show
from plantloop.live.control.plan import ControlPlan
from plantloop.live.control.terminals import Range, designed_limits
from plantloop.live.experiments.plan import LEAST_HEIGHT, Plan
from plantloop.live.links.link import Link, LinkError, Loop, Reading, Storage
from plantloop.live.safety import word_order
from plantloop.live.safety.settings import Safety
from plantloop.live.safety.write_plan import ArmedLoop, exact

_FULL_PERCENT = 100.0
# As a share of the range. Control systems drive an output a little past its ends, to seat the valve.
_OVERTRAVEL = 0.07
# As a share of the test's swing.
_READBACK_TOLERANCE = 0.01
# As shares of the span that a controller may use, which is far more than a test's swing: the same tolerance, and the
# size of a usual move.
_CONTROL_TOLERANCE = 0.002
_USUAL_MOVE = 0.1


def armed_loops(
    link: Link, loops: Sequence[Loop], plan: Plan | ControlPlan, safety: Safety, notices: list[str]
) -> list[ArmedLoop]:
    """It adds to the `notices`, and refuses limits that would be unsafe or pointless."""
    pv_count = len([loop for loop in loops if loop.pv])
    count = len([loop for loop in loops if loop.has_output])
    armed = []
    for index, loop in enumerate(loops):
        share = _Share(plan, safety, index, pv_count, count)
        if not plan.is_in_manual:
            armed.append(_armed_in_automatic(link, loop, share, notices))
        elif not loop.has_output:
            armed.append(_only_read(link, loop, share))
        elif plan.test == "control":
            armed.append(_armed_for_control(link, loop, share, designed_limits(plan.controller)[index], notices))
        else:
            armed.append(_armed(link, loop, share, notices))
    return armed


class _Share:
    """One loop's numbers among the settings, for a plant with `pv_count` measurements and `count` outputs."""

    def __init__(self, plan: Plan | ControlPlan, safety: Safety, index: int, pv_count: int, count: int) -> None:
        self.safety = safety
        self._index = index
        self._pv_count = pv_count
        self._count = count
        self.is_bump = plan.test == "bump"
        self.is_relay = plan.test == "relay"
        self.target = float(plan.each("target", count)[index]) if plan.test == "relay" else math.nan
        self.fall = self.rise = 0.0
        if index < count and plan.test != "control":
            self.fall, self.rise = (float(ends[index]) for ends in plan.reach(np.zeros(count)))
        self.height = max(self.rise, -self.fall)

    def given(self, name: str, blank: float) -> float:
        count = self._pv_count if name in ("pv_min", "pv_max") else self._count
        return self.safety.or_else(name, [blank] * count)[self._index] if self._index < count else blank

    def pair(self, name: str) -> tuple[float, float]:
        """The settings `name`_min and `name`_max, infinite where they are blank."""
        return self.given(f"{name}_min", -math.inf), self.given(f"{name}_max", math.inf)


def _armed(link: Link, loop: Loop, share: _Share, notices: list[str]) -> ArmedLoop:
    store = link.storage(loop.out)
    loop = loop.replace(out_range=_output_range(loop, store, share))
    pv_min, pv_max = share.pair("pv")
    order_hint = _check_orders(link, loop, share, notices) if link.is_real else ""
    (output,) = link.read([loop.out])
    start = _good(loop.out, output, output.number)
    measurement = _measurement(link, loop, share, order_hint)
    least, most = _ends(link, loop, store, share, start, notices)
    lowest, highest = max(start + share.fall, least), min(start + share.rise, most)
    armed = ArmedLoop(
        **dict(loop),
        measurement=measurement,
        start=start,
        lowest=lowest,
        highest=highest,
        output_min=max(share.given("output_min", lowest), least),
        output_max=min(share.given("output_max", highest), most),
        pv_min=pv_min,
        pv_max=pv_max,
        safe=share.given("safe_output", start),
        tolerance=share.given("readback_tolerance", _READBACK_TOLERANCE * (highest - lowest)),
        stored_as=store.kind,
    )
    _check_output_limits(armed, share)
    notices += _room_notices(armed, share)
    notices += _if_read_only(loop, store)
    return _as_stored(armed, store)


def _if_read_only(loop: Loop, store: Storage) -> list[Notice]:
    text = f"The server marks {loop.out} as read-only for this user, so it will probably refuse the test's writes."
    return [] if store.is_writable else [warning("read-only-tag", text)]


def _armed_for_control(link: Link, loop: Loop, share: _Share, designed: Range, notices: list[str]) -> ArmedLoop:
    """It may move wherever the given limits, the output's range and the limits of its design all allow."""
    store = link.storage(loop.out)
    loop = loop.replace(out_range=_output_range(loop, store, share))
    lows, highs = zip(share.pair("output"), designed, loop.out_range or designed, strict=True)
    low, high = max(lows), min(highs)
    share.height = _USUAL_MOVE * (high - low) if 0 < high - low < math.inf else 1.0
    order_hint = _check_orders(link, loop, share, notices)
    (output,) = link.read([loop.out])
    start = _good(loop.out, output, output.number)
    measurement = _measurement(link, loop, share, order_hint)
    _check_range(loop, start)
    least, most = designed
    if not least - store.step_at(start) <= start <= most + store.step_at(start):
        raise SettingsError(
            f"{loop.out} is {exact(start)} now, outside the controller's limits of {_and(least, most)}, so it cannot "
            "take over without a bump. Move the output first, or design it with limits in the plant's units."
        )
    if math.isfinite(high - low):
        # An output may rest a little past its range.
        low, high = max(min(low, start), min(store.span)), min(max(high, start), max(store.span))
    pv_min, pv_max = share.pair("pv")
    armed = ArmedLoop(
        **dict(loop),
        measurement=measurement,
        start=start,
        lowest=start,
        highest=start,
        output_min=low,
        output_max=high,
        pv_min=pv_min,
        pv_max=pv_max,
        safe=share.given("safe_output", start),
        tolerance=share.given("readback_tolerance", _CONTROL_TOLERANCE * (high - low)),
        stored_as=store.kind,
        resolution=store.step_at(max(abs(low), abs(high))) if math.isfinite(high - low) else 0.0,
    )
    given_min, given_max = share.pair("output")
    _check_output_limits(armed.replace(output_min=given_min, output_max=given_max), share)
    if low >= high:
        raise SettingsError(f"The limits of {loop.out} and those of the controller leave it no room to move.")
    notices += _if_read_only(loop, store)
    return _as_stored(armed, store) if math.isfinite(high - low) else armed


def _only_read(link: Link, loop: Loop, share: _Share) -> ArmedLoop:
    """A measurement with no output beside it, a disturbance, or both."""
    start = 0.0
    if loop.out:
        (reading,) = link.read([loop.out])
        start = _good(loop.out, reading, reading.number)
    pv_min, pv_max = share.pair("pv")
    return ArmedLoop(
        **dict(loop),
        measurement=_measurement(link, loop, share, ""),
        start=start,
        lowest=start,
        highest=start,
        output_min=-math.inf,
        output_max=math.inf,
        pv_min=pv_min,
        pv_max=pv_max,
        safe=start,
        tolerance=0.0,
        stored_as="",
    )


def _armed_in_automatic(link: Link, loop: Loop, share: _Share, notices: list[str]) -> ArmedLoop:
    """The set point takes the output's place as the tag that is moved, put back and read back."""
    if share.safety.safe_output:
        raise SettingsError("In automatic there is no safe output to give: the safe value is the starting set point.")
    loop = loop.replace(out_range=_output_range(loop, link.storage(loop.out), share))
    measurement = _measurement(link, loop, share, "")
    (output,) = link.read([loop.out])
    valve = _good(loop.out, output, output.number)
    low, high = share.pair("output")
    if not low <= valve <= high:
        raise SettingsError(f"{loop.out} is {exact(valve)} now, already outside its limits of {_and(low, high)}.")
    moved = loop.replace(out=loop.setpoint, out_name=loop.setpoint_name, out_unit=loop.pv_unit, out_range=None)
    start = lowest = highest = valve
    if loop.setpoint:
        (reading,) = link.read([loop.setpoint])
        start = lowest = highest = _good(loop.setpoint, reading, reading.number)
    if share.is_bump:
        lowest, highest = start + share.fall, start + share.rise
        _check_bump(link, loop, share, start, notices)
    pv_min, pv_max = share.pair("pv")
    store = link.storage(loop.setpoint or loop.out)
    armed = ArmedLoop(
        **dict(moved if share.is_bump else loop),
        measurement=measurement,
        start=start,
        lowest=lowest,
        highest=highest,
        output_min=lowest,
        output_max=highest,
        pv_min=pv_min,
        pv_max=pv_max,
        safe=start,
        tolerance=share.given("readback_tolerance", _READBACK_TOLERANCE * (highest - lowest)),
        stored_as=store.kind,
        controlled=loop,
        valve_limits=(low, high),
    )
    return _as_stored(armed, store) if share.is_bump else armed


def _check_bump(link: Link, loop: Loop, share: _Share, start: float, notices: list[str]) -> None:
    tag = loop.setpoint
    link.check_output(tag)
    limits = pv_min, pv_max = share.pair("pv")
    if order := word_order.weigh(link, tag, share.height, limits if math.isfinite(pv_max - pv_min) else None):
        notices += word_order.check_output(tag, share.height, order, None, "set point")
    if not pv_min < start < pv_max:
        raise SettingsError(
            f"The set point {tag} is {exact(start)}, outside the measurement limits of {_and(pv_min, pv_max)}. "
            "Check the tag and its scale."
        )
    bumped = start + share.rise + share.fall
    least, most = link.storage(tag).range or (-math.inf, math.inf)
    if not pv_min < bumped < pv_max:
        raise SettingsError(
            f"The bump would take the set point to {exact(bumped)}, which is not within the measurement limits of "
            f"{_and(pv_min, pv_max)}. Make the step smaller, and leave room for overshoot."
        )
    if not least <= bumped <= most:
        raise SettingsError(f"The bump would take {tag} to {exact(bumped)}, past its range of {least:g} to {most:g}.")


def _check_orders(link: Link, loop: Loop, share: _Share, notices: list[str]) -> str:
    """Returns a sentence for a measurement that would make better sense in another word order."""
    pv_min, pv_max = share.pair("pv")
    output_limits = share.pair("output")
    has_pv_limits = -math.inf < pv_min < pv_max < math.inf
    measurement = word_order.weigh(link, loop.pv, pv_max - pv_min, (pv_min, pv_max)) if has_pv_limits else None
    bounds = output_limits if all(map(math.isfinite, output_limits)) else None
    if output := word_order.weigh(link, loop.out, share.height, _with_overtravel(loop) or bounds):
        notices += word_order.check_output(loop.out, share.height, output, measurement)
    return word_order.order_hint(measurement)


def _with_overtravel(loop: Loop) -> tuple[float, float] | None:
    if not loop.out_range:
        return None
    low, high = loop.out_range
    return low - _OVERTRAVEL * (high - low), high + _OVERTRAVEL * (high - low)


def _is_out_of_range(loop: Loop, value: float) -> bool:
    allowed = _with_overtravel(loop)
    if not allowed:
        return False
    low, high = allowed
    return not low <= value <= high


def _check_range(loop: Loop, start: float) -> None:
    if loop.out_range and _is_out_of_range(loop, start):
        least, most = loop.out_range
        raise LinkError(
            f"{loop.out} reads {exact(start)}, outside its range of {exact(least)} to {exact(most)}. Check the tag, "
            "its type and its scale against the operator's screen, or give the right range. Nothing was written."
        )


def _output_range(loop: Loop, store: Storage, share: _Share) -> tuple[float, float] | None:
    """The user's word comes before the server's, which is often left at a default."""
    low, high = share.pair("range")
    if math.isinf(low):
        return store.range
    if low >= high:
        raise SettingsError(
            f"The range of {loop.out} must be the lower end and then the higher, not {_and(low, high)}."
        )
    return low, high


def _ends(
    link: Link, loop: Loop, store: Storage, share: _Share, start: float, notices: list[str]
) -> tuple[float, float]:
    """What the output cannot pass: its range, and any limit that it stands at. The moves are cut to fit."""
    least, most = loop.out_range or (-math.inf, math.inf)
    output_min, output_max = share.pair("output")
    _check_range(loop, start)
    if link.is_real and not loop.out_range and not math.isfinite(output_max - output_min):
        text = (
            f"The range of {loop.out} is not known, so nothing checks its value or its moves. Give the range "
            f"(`output_range`), or see that the operator's screen also shows {exact(start)}."
        )
        may_be_percent = share.height < start <= _FULL_PERCENT
        passes_full = may_be_percent and start + share.rise > _FULL_PERCENT
        if passes_full and math.isinf(output_max) and store.unit in ("", "%"):
            most = _FULL_PERCENT
            text = f"{text} It is taken to be in percent, and kept at or below 100."
        notices.append(warning("no-range", text))
    lower_end = start if start == output_min else min(least, start)
    upper_end = start if start == output_max else max(most, start)
    return lower_end, upper_end


def _room_notices(loop: ArmedLoop, share: _Share) -> list[Notice]:
    rise, fall = loop.highest - loop.start, loop.start - loop.lowest
    if math.isclose(rise + fall, share.rise - share.fall, rel_tol=1e-6):
        return []
    at_end = f"{loop.out} is {exact(loop.start)}, at or near an end of its range"
    if rise + fall < LEAST_HEIGHT * share.height:
        raise SettingsError(f"{at_end}, so it cannot move that way. Turn the height round, or move the output first.")
    text = f"{at_end}, so it moves only between {_and(loop.lowest, loop.highest)}."
    if share.is_relay and (rise < LEAST_HEIGHT * share.rise or fall < -LEAST_HEIGHT * share.fall):
        text += " The test first moves it away from that end, and cycles about where the measurement then settles."
    return [note("moves-cut", text)]


def _and(low: float, high: float) -> str:
    return f"{exact(low)} and {exact(high)}"


def _good(tag: str, reading: Reading, value: float, hint: str = "") -> float:
    if math.isnan(value):
        raise LinkError(f"{tag} has no good value: {reading.flaw}.{hint} Nothing was written.")
    return value


def _measurement(link: Link, loop: Loop, share: _Share, hint: str) -> float:
    """Its value now, which must be good and within its limits. It is NaN if the loop has none."""
    if not loop.pv:
        return math.nan
    (reading,) = link.read([loop.pv])
    low, high = share.pair("pv")
    target = share.target
    if low >= high:
        raise SettingsError(f"The measurement limits must be the lower and then the higher, not {_and(low, high)}.")
    if not low <= reading.measurement <= high:
        value = _good(loop.pv, reading, reading.measurement, hint)
        raise SettingsError(f"{loop.pv} is {show(value)} now, already outside its limits of {_and(low, high)}.{hint}")
    if target <= low or target >= high:
        raise SettingsError(f"The target of {exact(target)} is not within the measurement limits of {_and(low, high)}.")
    return reading.measurement


def _check_output_limits(loop: ArmedLoop, share: _Share) -> None:
    given_min, given_max = share.pair("output")
    both = _and(loop.output_min, loop.output_max)
    if given_min >= given_max:
        raise SettingsError(
            f"The output limits must be the lower and then the higher, not {_and(given_min, given_max)}."
        )
    if not given_min <= loop.start <= given_max:
        raise SettingsError(f"{loop.out} is {exact(loop.start)} now, already outside its limits of {both}.")
    if not given_min <= loop.safe <= given_max:
        raise SettingsError(f"The safe output of {exact(loop.safe)} is outside the output limits of {both}.")
    if _is_out_of_range(loop, loop.safe):
        raise SettingsError(f"The safe output of {exact(loop.safe)} is outside the range of {loop.out}.")
    slack = 1e-6 * (loop.highest - loop.lowest)
    if loop.lowest < given_min - slack or loop.highest > given_max + slack:
        raise SettingsError(
            f"The test would move the output from {show(loop.start)} to between {show(loop.lowest)} and "
            f"{show(loop.highest)}, past its limits of {both}. Lower the height."
        )


def _as_stored(loop: ArmedLoop, store: Storage) -> ArmedLoop:
    """The loop with the numbers that its output tag can really hold."""
    least, most = store.span
    if not least <= min(loop.lowest, loop.safe) <= max(loop.highest, loop.safe) <= most:
        raise SettingsError(
            f"{loop.out} holds {exact(least)} to {exact(most)} ({store.kind}), but the test would write from "
            f"{exact(min(loop.lowest, loop.safe))} to {exact(max(loop.highest, loop.safe))}. Lower the height."
        )
    low, high = max(loop.output_min, least), min(loop.output_max, most)
    lowest, highest = (store.nearest(value, low, high) for value in (loop.lowest, loop.highest))
    loses_fall = lowest == loop.start and loop.lowest != loop.start
    loses_rise = highest == loop.start and loop.highest != loop.start
    if loses_fall or loses_rise:
        raise SettingsError(f"The height is too small to change {loop.out}, which is stored as {store.kind}.")
    safe = store.nearest(loop.safe, min(low, loop.safe), max(high, loop.safe))
    return loop.replace(lowest=lowest, highest=highest, output_min=low, output_max=high, safe=safe)
