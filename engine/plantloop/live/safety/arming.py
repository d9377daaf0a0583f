"""What a test would write and where, worked out from the plant as it is now, without writing anything."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from plantloop.core import limits
from plantloop.core.errors import SettingsError
from plantloop.core.notices import Notice, note, warning
from plantloop.core.numbers import round_down, show
from plantloop.live.experiments.baseline import QUIET_SAMPLES
from plantloop.live.experiments.plan import LEAST_HEIGHT, Plan
from plantloop.live.links.link import Link, LinkError, Loop, Reading, Storage
from plantloop.live.links.simulated import SimulatedLink
from plantloop.live.retuning.planning import NewSettings, plan_change
from plantloop.live.safety import word_order
from plantloop.live.safety.settings import Safety, mode_name
from plantloop.live.safety.write_plan import ArmedLoop, WritePlan, exact

_SIMULATED_SAMPLES = 200_000
_FASTEST_SAMPLING = 0.001
# Unless it is set, the sample time gives so many samples over the longest duration, within these bounds in seconds.
USUAL_SAMPLES = 2000
_SHORTEST_USUAL_STEP = 0.05
_LONGEST_USUAL_STEP = 1.0
# In seconds, for showing a test whose longest duration has yet to be given.
_ASSUMED_DURATION = 200
_FULL_PERCENT = 100.0
# As a share of the range. Control systems drive an output a little past its ends, to seat the valve.
_OVERTRAVEL = 0.07
# As a share of the test's swing.
_READBACK_TOLERANCE = 0.01
# These are for whoever is about to arm, and say nothing about the record.
BEFORE_ARMING = ("no-heartbeat", "no-mode", "no-range", "word-order-unchecked", "odd-heartbeat", "large-change")


def plan_writes(
    link: Link, loops: Sequence[Loop], plan: Plan, safety: Safety, wanted: NewSettings | None = None
) -> WritePlan:
    """Read the plant and settle every limit. Whatever would make the test unsafe or pointless is refused here.

    With settings that are `wanted`, the test is their trial.
    """
    _check_kind(link, loops, plan, wanted)
    if fault := safety.unpaired(plan.is_in_manual):
        raise SettingsError(fault)
    if plan.is_in_manual:
        loops = [loop.replace(setpoint="") for loop in loops]
    uses = _uses(loops, safety, wanted)
    _check_wiring(link, loops, uses)
    for loop in loops:
        link.storage(loop.pv)
        if plan.is_in_manual:
            link.check_output(loop.out)
    tags = list(dict.fromkeys(tag for tag, _ in uses))
    notices = [*link.warnings, *(notice for tag in tags for notice in link.tag_notices(tag))]
    safety = _check_modes(link, plan, safety, notices)
    arm = _armed if plan.is_in_manual else _armed_in_automatic
    armed = [arm(link, loop, _Share(plan, safety, index, len(loops)), notices) for index, loop in enumerate(loops)]
    change = plan_change(link, wanted) if wanted else None
    notices += change.warnings if change else ()
    heartbeat = _heartbeat(link, safety, notices, _left_behind(armed[0], wanted))
    step, duration = timing(link, safety)
    if plan.test == "bump" and duration and duration <= (needed := 2 * (plan.period or 0) + QUIET_SAMPLES * step):
        raise SettingsError(f"The bump and its way back take {show(needed, 's')}. Allow a longer duration.")
    missing = safety.missing() if link.is_real else []
    if missing:
        notices.append(warning("limits-needed", f"Before it can be armed, the test needs {' and '.join(missing)}."))
    writes = WritePlan(
        address=link.address,
        loops=tuple(armed),
        plan=plan,
        safety=safety,
        sample_time=step,
        max_duration=duration,
        missing=tuple(missing),
        pins={tag: link.pins[tag] for tag in tags if tag in link.pins},
        heartbeat=heartbeat,
        wanted=wanted,
        change=change,
        warnings=tuple(notices),
    )
    writes.experiment()
    return writes


def _check_kind(link: Link, loops: Sequence[Loop], plan: Plan, wanted: NewSettings | None) -> None:
    if plan.is_in_manual:
        if wanted:
            raise SettingsError("New settings are tried in a watch or a bump, since the other tests run in manual.")
    elif not link.is_real:
        raise SettingsError("A simulated plant has no controller to watch or bump. The practice plant has one.")
    elif len(loops) > 1:
        raise SettingsError("A bump, or a trial of new settings, takes one loop at a time.")
    elif plan.test == "bump" and not all(loop.setpoint for loop in loops):
        raise SettingsError("A bump needs the tag of the set point.")
    elif plan.test == "watch" and not wanted:
        raise SettingsError("A watch only records, so there is nothing to arm.")


class _Share:
    """One loop's numbers among the settings."""

    def __init__(self, plan: Plan, safety: Safety, index: int, count: int) -> None:
        self.safety = safety
        self._index = index
        self._count = count
        self.is_bump = plan.test == "bump"
        self.is_relay = plan.test == "relay"
        self.target = float(plan.each("target", count)[index]) if self.is_relay else math.nan
        self.fall, self.rise = (float(ends[index]) for ends in plan.reach(np.zeros(count)))
        self.height = max(self.rise, -self.fall)

    def given(self, name: str, blank: float) -> float:
        return self.safety.or_else(name, [blank] * self._count)[self._index]

    def pair(self, name: str) -> tuple[float, float]:
        """The settings `name`_min and `name`_max, infinite where they are blank."""
        return self.given(f"{name}_min", -math.inf), self.given(f"{name}_max", math.inf)


def _armed(link: Link, loop: Loop, share: _Share, notices: list[str]) -> ArmedLoop:
    store = link.storage(loop.out)
    loop = loop.replace(out_range=_output_range(loop, store, share))
    pv_min, pv_max = share.pair("pv")
    order_hint = _check_orders(link, loop, share, notices) if link.is_real else ""
    measured, output = link.read([loop.pv, loop.out])
    start = _good(loop.out, output, output.number)
    _check_measurement(loop, measured, share, order_hint)
    least, most = _ends(link, loop, store, share, start, notices)
    lowest, highest = max(start + share.fall, least), min(start + share.rise, most)
    armed = ArmedLoop(
        **dict(loop),
        measurement=measured.measurement,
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
    if not store.is_writable:
        text = f"The server marks {loop.out} as read-only for this user, so it will probably refuse the test's writes."
        notices.append(warning("read-only-tag", text))
    return _as_stored(armed, store)


def _armed_in_automatic(link: Link, loop: Loop, share: _Share, notices: list[str]) -> ArmedLoop:
    """The set point takes the output's place as the tag that is moved, put back and read back."""
    if share.safety.safe_output:
        raise SettingsError("In automatic there is no safe output to give: the safe value is the starting set point.")
    loop = loop.replace(out_range=_output_range(loop, link.storage(loop.out), share))
    measured, output = link.read([loop.pv, loop.out])
    _check_measurement(loop, measured, share, "")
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
        measurement=measured.measurement,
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
    if _is_out_of_range(loop, start):
        raise LinkError(
            f"{loop.out} reads {exact(start)}, outside its range of {exact(least)} to {exact(most)}. Check the tag, "
            "its type and its scale against the operator's screen, or give the right range. Nothing was written."
        )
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


def timing(link: Link, safety: Safety) -> tuple[float, float | None]:
    """The sample time and the longest duration."""
    if isinstance(link, SimulatedLink):
        step = link.step * max(1, round((safety.sample_time or link.step) / link.step))
        duration: float | None = safety.max_duration or _SIMULATED_SAMPLES * step
    else:
        duration = safety.max_duration
        usual_step = (duration or _ASSUMED_DURATION) / USUAL_SAMPLES
        step = safety.sample_time or round_down(min(max(usual_step, _SHORTEST_USUAL_STEP), _LONGEST_USUAL_STEP))
        if step < _FASTEST_SAMPLING:
            raise SettingsError(f"A real link cannot be sampled faster than every {show(_FASTEST_SAMPLING, 's')}.")
    if duration:
        limits.ROWS.check(duration / step, "The longest duration, at this sample time,")
        if duration < 2 * step:
            raise SettingsError(f"The longest duration must be at least two samples of {show(step, 's')}.")
    return step, duration


def _good(tag: str, reading: Reading, value: float, hint: str = "") -> float:
    if math.isnan(value):
        raise LinkError(f"{tag} has no good value: {reading.flaw}.{hint} Nothing was written.")
    return value


def _uses(loops: Sequence[Loop], safety: Safety, wanted: NewSettings | None) -> list[tuple[str, str]]:
    """Each tag of the test, with what it is for."""
    uses = [(loop.out, "an output") for loop in loops] + [(loop.pv, "a measurement") for loop in loops]
    uses += [(loop.setpoint, "the set point") for loop in loops if loop.setpoint]
    if wanted:
        uses += [(tag, f"the setting {key}") for key, tag in wanted.tags.items()]
    uses += [(tag, "the mode tag") for tag in dict.fromkeys(safety.mode_tags)]
    if heartbeat := safety.heartbeat_tag.strip():
        uses.append((heartbeat, "the heartbeat"))
    return uses


def _check_wiring(link: Link, loops: Sequence[Loop], uses: list[tuple[str, str]]) -> None:
    if not loops:
        raise SettingsError("A test needs at least one loop: a measurement tag and an output tag.")
    for (one, its_use), (other, other_use) in itertools.combinations(uses, 2):
        if link.places(one) & link.places(other):
            raise SettingsError(f"{one} ({its_use}) and {other} ({other_use}) are the same place, or overlap.")


def _check_modes(link: Link, plan: Plan, safety: Safety, notices: list[str]) -> Safety:
    """New settings may be written in any mode, which is then not watched: the limits come back without its tag."""
    if not link.is_real and (safety.mode_tags or safety.heartbeat_tag):
        raise SettingsError("A simulated plant has no mode tag and no heartbeat. The practice plant has both.")
    if not (plan.is_in_manual or safety.mode_tags):
        text = "No mode is watched. Give the mode tag (`mode_tag`), or see for yourself that the loop is in automatic."
        notices.append(warning("no-mode", text))
    elif link.is_real and not safety.mode_tags:
        text = (
            "No mode is watched: if the loop is switched to automatic, the test will write into it before it notices. "
            "Give the mode tag (`mode_tag`), or stop the test before anyone takes the loop."
        )
        notices.append(warning("no-mode", text))
    for tag, reading in zip(safety.mode_tags, link.read(safety.mode_tags) if safety.mode_tags else (), strict=True):
        if reading.fault:
            raise LinkError(f"The mode tag {tag} has no good value: {reading.fault}. Nothing was written.")
        if safety.is_right_mode(reading.value, plan.is_in_manual):
            continue
        needed = safety.mode_value(plan.is_in_manual)
        text = f"The loop is not in {mode_name(plan.is_in_manual)}: {tag} is {exact(reading.value)}, not {needed}."
        if plan.test != "watch":
            raise LinkError(f"{text} Nothing was written.")
        notices.append(warning("not-in-automatic", f"{text} The trial shows nothing of the settings until it is."))
        return safety.replace(mode_tag="", manual_value="", auto_value="")
    return safety


def _left_behind(loop: ArmedLoop, wanted: NewSettings | None) -> str:
    return "the new settings stay, unwatched" if wanted else f"the {loop.moved_name} stays where the test left it"


def _heartbeat(link: Link, safety: Safety, notices: list[str], left_behind: str) -> float | None:
    """The value that the heartbeat tag holds now, if there is one and it can be read."""
    if not (tag := safety.heartbeat_tag.strip()):
        if link.is_real:
            text = f"There is no heartbeat: if this computer dies, {left_behind}."
            notices.append(warning("no-heartbeat", text))
        return None
    link.check_output(tag)
    (reading,) = link.read([tag])
    check = "See that it is the heartbeat's tag and no other, since the test overwrites it."
    if math.isnan(value := reading.number):
        notices.append(warning("odd-heartbeat", f"{tag} cannot be read: {reading.flaw}. {check}"))
        return None
    count = link.storage(tag).raw(value)
    if count < 0 or count % 1:
        notices.append(warning("odd-heartbeat", f"{tag} holds {exact(value)}, which is no count. {check}"))
    return value


def _check_measurement(loop: Loop, reading: Reading, share: _Share, hint: str) -> None:
    low, high = share.pair("pv")
    target = share.target
    if low >= high:
        raise SettingsError(f"The measurement limits must be the lower and then the higher, not {_and(low, high)}.")
    if not low <= reading.measurement <= high:
        value = _good(loop.pv, reading, reading.measurement, hint)
        raise SettingsError(f"{loop.pv} is {show(value)} now, already outside its limits of {_and(low, high)}.{hint}")
    if target <= low or target >= high:
        raise SettingsError(f"The target of {exact(target)} is not within the measurement limits of {_and(low, high)}.")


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
