"""One loop under its relay: from the first move, through a repeatable cycle, to the end of its part in a test."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from plantloop.controllers.relay import Relay
from plantloop.core.numbers import show
from plantloop.live.baseline import Baseline, FirstResponse
from plantloop.live.chatter import ChatterWatch
from plantloop.live.cycle_meter import FEWEST_CYCLES, Agreement, CycleMeter
from plantloop.live.excitation import Excitation
from plantloop.live.experiment import LoopStatus, NoCycle
from plantloop.live.plan import Plan
from plantloop.live.stall import Stall, StallWatch

# In standard deviations of the noise. Once the swing is clear of it, less hysteresis keeps an unstable plant in hand,
# and resting for a part of each half cycle then keeps the relay from chattering.
_HYSTERESIS, _LESS_HYSTERESIS, _CLEAR_SWING, _DWELL = 2.0, 1.0, 6.0, 0.25
_MOST_CYCLES, _BRIEF_CYCLES = 20, 3
# A cycle of few samples gives a fit little to go on, and may be one of the wrong sign that has yet to break down.
_FINE_CYCLE, _SAMPLES_IF_COARSE = 30, 600
_LOPSIDED, _LEAST_HEIGHT = 1.35, 0.3
# Times the slowest that the loop has answered so far.
_PATIENCE, _LAST_PATIENCE = 6.0, 40.0


@dataclass(frozen=True)
class LoopPlan:
    """One loop's share of a plan. `sign`, `target` and `hysteresis` are NaN where the test is to find them."""

    index: int
    start: float
    low: float
    high: float
    up: float
    down: float
    sign: float
    target: float
    hysteresis: float


class RelayLoop:
    """With `is_brief` it only learns the sign. Beside other relays (`is_alone` false) its cycles need not repeat."""

    def __init__(
        self, plan: Plan, own: LoopPlan, baseline: Baseline, excitation: str, is_alone: bool, is_brief: bool = False
    ) -> None:
        self._plan, self._own, self._baseline = plan, own, baseline
        self._excitation_kind, self._is_alone, self._is_brief = excitation, is_alone, is_brief
        self._noise = baseline.noise
        self.relay = Relay(own.start, own.up, own.down, 1.0 if math.isnan(own.sign) else own.sign)
        self.relay.filter_time, self.relay.hysteresis = plan.filter_time, self._first_hysteresis
        self.target = self._middle = baseline.level if math.isnan(own.target) else own.target
        # Unless it knows which way to go, the relay stays high until the first response, so that noise cannot trip it.
        self._is_aimed = not math.isnan(own.sign) and (
            not is_alone or abs(self.target - baseline.level) > 3 * self._noise
        )
        self._probe = FirstResponse(baseline, math.nan if self._is_aimed else own.sign)
        self._meter, self._watch = CycleMeter(self._noise), StallWatch(self._noise / math.sqrt(baseline.novelty))
        self._time = self._began = self._switched = math.nan
        self._answer_time, self._seen_sign, self._may_flip = 0.0, 0, math.isnan(own.sign)
        self._chatter, self._has_switched, self._is_answer_sure = ChatterWatch(), False, False
        self._excitation: Excitation | None = None
        self._excitation_size = self._excitation_began = self._excitation_end = self._eased = 0.0
        self._level, self._samples, self._has_cycled = 0, 0, False
        self._mean_outputs: deque[float] = deque(maxlen=2)
        self._usual: Agreement | None = None
        self.is_done = False
        self.notes: list[str] = []

    @property
    def _first_hysteresis(self) -> float:
        return _HYSTERESIS * self._noise if math.isnan(self._own.hysteresis) else self._own.hysteresis

    def move(self, time: float, measurement: float) -> float:
        relay = self.relay
        sensed = relay.sense(measurement, time - self._time)
        if math.isnan(self._time):
            self._began = self._switched = time
        self._time, self._samples = time, self._samples + 1
        if not self._is_answer_sure:
            self._listen(measurement)
        if not (self._seen_sign or self._is_aimed):
            return relay.output
        if self._excitation:
            self._excite(self._excitation)
        error = relay.sign * (sensed - self.target)
        has_switched = (
            self._switch_warily(error) if math.isnan(self._own.hysteresis) else relay.switch_if_due(self.target)
        )
        if has_switched:
            self._wait_afresh()
        elif self._watch.add(relay.shortfall(self._middle)) and (stall := self._stall(measurement)):
            self._answer(stall, measurement)
        if self._meter.add(time, measurement, relay.output, relay.is_high, error):
            self._after_cycle()
        return relay.output

    def _switch_warily(self, error: float) -> bool:
        """The switch of a relay that picks its own hysteresis."""
        relay, halves = self.relay, self._meter.halves
        is_rested = self._time - self._switched >= _DWELL * min(halves or [self._answer_time])
        has_switched = is_rested and relay.switch_if_due(self.target)
        if wider := self._chatter.wider(has_switched, error):
            relay.hysteresis = wider
            self._meter.restart()
        elif self._has_switched and abs(error) > _CLEAR_SWING * self._noise and not self._chatter.reachable:
            relay.hysteresis = _LESS_HYSTERESIS * self._noise
        self._has_switched |= has_switched
        return has_switched

    def _listen(self, measurement: float) -> None:
        """The first sign of a response lets the relay go. Only a sure one tells how slow the plant may be."""
        relay = self.relay
        if not self._seen_sign:
            self._seen_sign = self._probe.direction(self._time, measurement) * (1 if relay.is_high else -1)
            relay.sign = (self._may_flip and self._seen_sign) or relay.sign
        self._answer_time = self._time - self._began
        is_sure = self._probe.is_unmistakable(self._time, measurement) or self._meter.total > _BRIEF_CYCLES
        self._is_answer_sure = bool(self._seen_sign and (is_sure or self._chatter.reachable))

    def _wait_afresh(self) -> None:
        self._switched, self._watch = self._time, StallWatch(self._noise / math.sqrt(self._baseline.novelty))

    def _excite(self, excitation: Excitation) -> None:
        assert self._usual is not None
        if self._time - max(self._switched, self._eased) > 2.5 * self._usual.period:
            self._excitation_size, self._eased = 0.5 * self._excitation_size, self._time - 2 * self._usual.period
        self.target = self._middle + self._excitation_size * excitation(self._time)

    def _stall(self, measurement: float) -> Stall | None:
        waited, slowest = self._time - self._switched, max(self._answer_time, self._meter.longest_half)
        if not (self._is_answer_sure and self._is_alone):
            # Other relays shape the measurement too, so only time can tell.
            return "settles" if self._meter.total and waited > _LAST_PATIENCE * slowest else None
        stall = self._watch.verdict()
        if stall == "runs away":
            return stall if waited > 4 * self._answer_time and waited > slowest else None
        # A drift can keep a measurement from ever settling.
        is_lost = self._has_cycled or (self._is_wrong_way(measurement) and self._watch.samples > _SAMPLES_IF_COARSE)
        if is_lost and waited > _LAST_PATIENCE * slowest:
            return "settles"
        return stall if waited > _PATIENCE * slowest else None

    def _is_wrong_way(self, measurement: float) -> bool:
        pushed = self.relay.sign * (1 if self.relay.is_high else -1)
        return pushed * (measurement - self._baseline.level) < -3 * self._noise

    def _answer(self, stall: Stall, measurement: float) -> None:
        """Carry on in a way that may still work, or else say why nothing will."""
        relay, own = self.relay, self._own
        pushed = relay.sign * (1 if relay.is_high else -1)
        is_wrong_way = stall != "settles" or self._is_wrong_way(measurement)
        limit = own.high if relay.is_high else own.low
        # An inverse response lets a relay of the wrong sign cycle for a while, ever more lopsided. A load is sudden.
        has_crept = (
            bool(self._mean_outputs) and (self._mean_outputs[0] - own.start) / (relay.output - own.start or 1.0) > 0.2
        )
        is_loaded = not self._is_alone or (self._has_cycled and not (has_crept and is_wrong_way and self._may_flip))
        if stall == "runs away" and self._seen_sign != -relay.sign:
            raise NoCycle(
                "The measurement runs away although the relay pushes back: the plant is unstable, with too much dead "
                "time for this relay. Equal heights, a given sign, faster sampling and less hysteresis help, but "
                "no relay can hold a first-order unstable plant whose dead time is over 0.69 of its time constant."
            )
        if 0 < self._chatter.reachable < relay.hysteresis and not is_wrong_way:
            relay.hysteresis = self._chatter.give_up()
        elif self._level:
            self.notes.append(f"The cycle died at a height of {show(relay.up)}, so no smaller one was tried.")
            self.is_done = True
        elif is_loaded and self._plan.recentre and abs(limit - relay.output) > 0.05 * (own.up + own.down):
            self._centre_on(relay.centre + (own.up if relay.is_high else -own.down))
        elif is_loaded:
            raise NoCycle(
                f"The cycle died with the output at {show(relay.output)}: a load, or another loop, has taken the "
                "target out of the relay's reach. Use a larger height or wider output limits."
            )
        elif is_wrong_way and self._may_flip:
            self.notes.append("The measurement first moved the wrong way, so the relay was turned round.")
            relay.sign, relay.hysteresis, self._may_flip = -relay.sign, self._first_hysteresis, False
            relay.centre, relay.up, relay.down = own.start, own.up, own.down
            self._answer_time, self._meter = self._time - self._switched, CycleMeter(self._noise)
            self._has_cycled, self._usual, self._excitation, self.target = False, None, None, self._middle
        elif is_wrong_way:
            cause = (
                " with either sign, so a drift or a load is stronger than the relay. Use a larger height"
                if math.isnan(own.sign)
                else f", so the sign of {own.sign:+.0f} is wrong. Give the other, or let the test find it"
            )
            raise NoCycle(f"No cycle came: the measurement moves away from the target{cause}.")
        else:
            raise NoCycle(
                f"No cycle came: the target is out of reach. With the output at {show(relay.output)} the measurement "
                f"levels off at {show(measurement)}, and the relay switches only at "
                f"{show(self.target + pushed * relay.hysteresis)}. Use a larger height, a nearer target or less "
                "hysteresis."
            )
        self._wait_afresh()

    def _centre_on(self, centre: float) -> None:
        """Where the limits leave no room to shift the relay, it shrinks."""
        relay, own = self.relay, self._own
        centre = min(max(centre, own.low + _LEAST_HEIGHT * own.down), own.high - _LEAST_HEIGHT * own.up)
        scale = min(1.0, (own.high - centre) / own.up, (centre - own.low) / own.down)
        relay.centre, relay.up, relay.down = centre, scale * own.up, scale * own.down
        self._meter.restart()

    @property
    def _may_recentre(self) -> bool:
        """Other relays and a curved valve make a cycle lopsided too, and a restless load must not prolong the test."""
        is_plain = self._is_alone and self._plan.levels == 1 and not self._is_brief
        return self._plan.recentre and is_plain and self._meter.total < 2 * _MOST_CYCLES

    def _better_centre(self) -> float | None:
        """The output that holds the target, if the last cycles agree that it is well off the relay's centre."""
        relay, own, cycles = self.relay, self._own, self._meter.cycles
        # The longer a noisy test runs, the more chances a few cycles have to agree by accident.
        last = cycles[-(_BRIEF_CYCLES + len(cycles) // 8) :]
        # Unequal heights alone make the shares of time anything from even to their own inverse ratio.
        even = sorted([1.0, relay.down / relay.up])
        ratios = np.array([cycle.high_time / (cycle.period - cycle.high_time) for cycle in last])
        if not ((ratios < even[0] / _LOPSIDED).all() or (ratios > even[1] * _LOPSIDED).all()):
            return None
        means = np.array([cycle.mean_input for cycle in last])
        centre = float(np.clip(means.mean(), own.low + _LEAST_HEIGHT * own.down, own.high - _LEAST_HEIGHT * own.up))
        shift = abs(centre - relay.centre)
        return centre if shift > 0.02 * (own.up + own.down) and np.ptp(means) < 0.3 * shift else None

    def _after_cycle(self) -> None:
        cycles, agreement = self._meter.cycles, self._meter.agreement()
        assert agreement is not None
        self._mean_outputs.append(cycles[-1].mean_input)
        if self.is_done or (self._excitation and self._time < self._excitation_end and not self._plan.cycles):
            return
        if len(cycles) >= _BRIEF_CYCLES and not (self._excitation or self._level):
            one, other = cycles[-2:]
            self._has_cycled |= (
                max(abs(one.period - other.period), 2 * abs(one.high_time - other.high_time)) < 0.1 * one.period
            )
            self._usual = agreement
            if self._may_recentre and (centre := self._better_centre()) is not None:
                self._centre_on(centre)
                return
            if self._excitation_kind != "none" and not self._is_brief:
                self._start_excitation(agreement)
                return
        if self._progress() >= 1:
            self._next_level(agreement)

    def _start_excitation(self, usual: Agreement) -> None:
        self._has_cycled = True
        self._excitation = Excitation(self._excitation_kind, usual.period, self._time, self._plan.seed, self._own.index)
        self._excitation_size = self._plan.excitation_size * usual.amplitude
        self._excitation_began, self._excitation_end = self._time, self._time + self._excited_periods * usual.period

    @property
    def _excited_periods(self) -> float:
        """An excited relay never repeats itself, so its time is set by the noise."""
        assert self._usual is not None
        noise = 100 * self._noise / self._usual.amplitude
        return float(np.clip(30 * (noise / self._plan.tolerance) ** 2, 20, 60))

    def _progress(self) -> float:
        """Through the cycles at the present height."""
        count, agreement = len(self._meter.cycles), self._meter.agreement()
        if self._is_brief:
            return count / (_BRIEF_CYCLES - 1)
        if self._plan.cycles:
            return (count if self._level else self._meter.total) / self._plan.cycles
        if self._level:
            return count / _BRIEF_CYCLES
        if self._excitation:
            return (self._time - self._excitation_began) / (self._excitation_end - self._excitation_began)
        if agreement is None or self._excitation_kind != "none":
            return 0.0
        repeats = min(0.01 * self._plan.tolerance / (agreement.error or 1e-300), 1.0) ** 2
        share = max(repeats * min(agreement.cycles / FEWEST_CYCLES, 1.0), count / _MOST_CYCLES)
        is_coarse = agreement.period * self._samples < _FINE_CYCLE * (self._time - self._began)
        return min(share, self._samples / _SAMPLES_IF_COARSE) if is_coarse else share

    def _next_level(self, agreement: Agreement) -> None:
        is_capped = len(self._meter.cycles) >= _MOST_CYCLES and not (self._plan.cycles or self._excitation)
        if is_capped and agreement.error > 0.01 * self._plan.tolerance:
            self.notes.append(f"The cycles repeat only to {100 * agreement.error:.1f} %, so see the model's intervals.")
        self._usual = self._usual or agreement
        if self._level + 1 == self._plan.levels or self._is_brief:
            self.is_done = True
            return
        self._level, self._excitation, self.target = self._level + 1, None, self._middle
        scale = 1 - self._level / self._plan.levels
        self.relay.up, self.relay.down = scale * self._own.up, scale * self._own.down
        self._meter.restart()

    @property
    def phase(self) -> str:
        if not self._seen_sign:
            return "Waiting for the first response"
        if self._level:
            return f"Cycling at height {self._level + 1} of {self._plan.levels}"
        return "Cycling with excitation" if self._excitation else "Cycling" if self._meter.total else "Starting a cycle"

    def status(self) -> LoopStatus:
        usual = self._usual if self._excitation or self.is_done else self._meter.agreement() or self._usual
        confidence = 1.0 if self.is_done else min((self._level + min(self._progress(), 1.0)) / self._plan.levels, 0.99)
        if usual is None:
            return LoopStatus(self._meter.total, hysteresis=self.relay.hysteresis, confidence=confidence)
        gain = self.relay.sign * 4 * usual.height / (math.pi * usual.amplitude)
        return LoopStatus(self._meter.total, usual.amplitude, usual.period, gain, self.relay.hysteresis, confidence)

    def remarks(self) -> list[str]:
        """What the loop changed by itself."""
        relay, found = self.relay, list(self.notes)
        if relay.centre != self._own.start:
            found.append(
                f"The cycle was lopsided, as under a load, so the relay was re-centred from {show(self._own.start)} to "
                f"{show(relay.centre)}."
            )
        if self._chatter.reachable and relay.hysteresis > self._first_hysteresis:
            found.append(f"The relay chattered, so its hysteresis was widened to {show(relay.hysteresis)}.")
        return found

    def shortfall(self) -> str:
        if not self._seen_sign:
            return (
                "The measurement never answered the first move. Check the tags and that the loop is in manual; a "
                "sticking valve needs a larger height, and a slow plant more time."
            )
        if self._meter.total < 2:
            return (
                f"The relay made {self._meter.total} whole cycle(s), and a model needs two. Allow more time, or check "
                "that the target is within reach and the sign is right."
            )
        return ""
