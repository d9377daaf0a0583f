"""How far a fitted process model can be trusted, and what to do where it cannot.

The grade rests on how well the record fixes the model where a loop on it crosses over, and never on the free run:
under a wandering load, the right model has a poor one.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from plantloop.core.errors import DataError
from plantloop.core.notices import Grade, Notice, note, warning
from plantloop.core.numbers import show
from plantloop.identify.process.choice import LEAST_EVIDENCE, is_ordinary
from plantloop.identify.process.estimator import Solution
from plantloop.identify.process.initial_state import FIRST_ROWS
from plantloop.identify.process.long_records import MOST_ROWS
from plantloop.identify.process.plain_fit import miss_of
from plantloop.identify.process.search import ProcessFinding
from plantloop.identify.process.uncertainty import Uncertainty
from plantloop.identify.runs import OutputRun
from plantloop.identify.validation.region import crossover_frequency, edge_plants
from plantloop.models.linear.transfer_function import TransferFunction

# Half the 95 % intervals, at the crossover, of ln |G| and of the phase in radians, past which a model is
# rough, or unusable.
_ROUGH_GAIN = 0.25
_ROUGH_PHASE = 0.35
_UNUSABLE_GAIN = 0.7
_UNUSABLE_PHASE = 1.2
# With this much evidence, a response is believed if a free run with no load misses by at most this many points.
_SOME_EVIDENCE = 10.0
_MOST_MISS = 40.0
# A response needs this many rows after the first move. One that is over within this many is too coarsely logged.
FEWEST_RESPONSE_ROWS = 5
_COARSE_ROWS = 1.5
# A fit of a richer structure that costs less than this more is as good, apart from rounding in the search.
_AS_GOOD = 2
# A rest shows only if it lasts this share of the response time.
_VISIBLE_REST = 0.1
# An input is one sine if it makes this many cycles, and the five bins round its peak hold this share of its power.
_FEWEST_CYCLES = 3
_SINE_POWER = 0.97
# A lag is quick if the record holds this many of its responses. It follows far better at this ratio of the misses.
_QUICK_RESPONSES = 6
_FAR_WORSE = 2.5
# What passes for a load may also be a valve's play or a curve, which no number of rows averages out of the gain.
_UNMODELLED_GAIN_ERROR = 0.04
_LARGER_TEST = "Test again with moves two or three times as large, or with more of them."


def require_movement(runs: Sequence[OutputRun], input: str, output: str) -> None:
    if not any(run.input.times.size for run in runs):
        raise DataError(
            f"{input} never moves: it stays at {show(runs[0].input.before)}, so the record cannot show the plant's "
            "gain. If it was stepped just before the first row, give its earlier value as `input_before`."
        )
    if not any(run.input.times.size and np.sum(run.time > run.input.times[0]) >= FEWEST_RESPONSE_ROWS for run in runs):
        raise DataError(f"{input} moves only in the last rows, so the record holds no response. Use a longer stretch.")
    if not any(np.ptp(run.output) for run in runs):
        raise DataError(
            f"{output} never moves: it stays at {show(runs[0].output[0])}. Check that it is the measurement."
        )


def require_response(finding: ProcessFinding, input: str, output: str) -> None:
    """A smooth load can pass for much of a response, so a free run that follows the record counts for something."""
    sign = finding.chosen.dynamics().control_sign
    from_rest = (fit for fit in finding.plain if is_ordinary(fit) and not fit.problem.is_free)
    is_followed = any(fit.dynamics().control_sign == sign and miss_of(fit) < _MOST_MISS for fit in from_rest)
    if not finding.is_overruled and finding.evidence < (_SOME_EVIDENCE if is_followed else LEAST_EVIDENCE):
        raise DataError(
            f"{output} shows no response to {input} that stands out from its noise and drift. Check the two columns, "
            "or test with larger moves. If the OP was stepped just before the first row, give `input_before`."
        )


@dataclass(frozen=True)
class Assessment:
    """The 95 % region of a finding: that of its likeliest fit, and the other structures that fit about as well."""

    finding: ProcessFinding

    @cached_property
    def _dynamics(self) -> TransferFunction:
        return self.finding.chosen.dynamics()

    @cached_property
    def _frequency(self) -> float:
        """A loop on this model has to allow for the longest dead time, which is half a sample at the least."""
        longest = self.finding.uncertainty.at_dead_time_limit(1).dynamics()
        dead_time = max(longest.dead_time, self.finding.chosen.problem.step / 2)
        return crossover_frequency(longest.replace(dead_time=dead_time))

    def _at_crossover(self, solution: Solution) -> dict[str, float]:
        logarithm = complex(solution.dynamics().log_response(self._frequency))
        return {"gain": logarithm.real, "phase": logarithm.imag}

    @cached_property
    def _others(self) -> list[TransferFunction]:
        finding = self.finding
        solutions = [finding.uncertainty.at_dead_time_limit(1), *finding.rivals]
        if finding.chosen is not finding.likeliest:
            solutions.append(finding.likeliest)
        return [solution.dynamics() for solution in solutions]

    @cached_property
    def _widths(self) -> dict[str, float]:
        """A further lag that the record could not show may still be there, so its effect counts too."""
        likeliest = self.finding.likeliest
        widths = self.finding.uncertainty.half_widths(self._at_crossover)
        for richer in self.finding.candidates:
            is_next = richer.structure.extends == likeliest.structure.name and not richer.structure.has_zero
            if is_next and richer.problem.rows == likeliest.problem.rows and richer.cost < likeliest.cost + _AS_GOOD:
                wider = Uncertainty(richer).half_widths(self._at_crossover)
                widths = {name: max(width, wider[name]) for name, width in widths.items()}
        return widths

    @cached_property
    def plants(self) -> tuple[TransferFunction, ...]:
        """Round the region's edge. A logger may show a move up to a sample after it was made, so that is in it too."""
        late = self._frequency * self.finding.chosen.problem.step / 2
        lag = math.hypot(self._widths["phase"], late)
        edge = edge_plants(self._dynamics, self._frequency, self._widths["gain"], lag)
        return (*edge, *(other for other in self._others if other.control_sign == self._dynamics.control_sign))

    @cached_property
    def intervals(self) -> dict[str, tuple[float, float]]:
        """Stretched to cover the other structures of its kind that fit about as well, or better."""
        finding = self.finding
        if finding.chosen is finding.likeliest:
            shortest, longest = (finding.uncertainty.at_dead_time_limit(side).path.dead_time for side in (-1, 1))
            found = finding.uncertainty.intervals() | {"dead_time": (shortest, longest)}
            others = finding.rivals
        else:
            found = Uncertainty(finding.likeliest.with_model_of(finding.chosen)).intervals()
            others = [finding.likeliest, *finding.rivals]
        if not finding.likeliest.load.is_white:
            gain = finding.chosen.parameters()["gain"]
            _, highest = found["gain"]
            width = math.hypot(highest - gain, _UNMODELLED_GAIN_ERROR * gain)
            found["gain"] = (gain - width, gain + width)
        for other in (other for other in others if other.structure.kind == finding.chosen.structure.kind):
            # Only the gain means the same in a structure that the record clearly prefers.
            is_close = other.structure is finding.chosen.structure or other is not finding.likeliest
            for name, value in other.parameters().items():
                if name == "gain" or (is_close and name in found):
                    low, high = found[name]
                    margin = min((high - low) / 4, abs(value) / 2)
                    found[name] = (min(low, value - margin), max(high, value + margin))
        return found

    @cached_property
    def faults(self) -> list[Notice]:
        """Reasons for which no settings should come of the model."""
        if any(other.control_sign != self._dynamics.control_sign for other in self._others):
            text = f"The record does not show which way the plant answers: models of both signs fit it. {_LARGER_TEST}"
            return [warning("sign-unknown", text)]
        if not (self._widths["gain"] < _UNUSABLE_GAIN and self._widths["phase"] < _UNUSABLE_PHASE):
            text = f"The response is lost in the noise and the load, so the record does not fix a model. {_LARGER_TEST}"
            return [warning("undetermined", text)]
        return []

    @cached_property
    def cautions(self) -> list[Notice]:
        """Reasons to use the model with care."""
        finding = self.finding
        chosen = finding.chosen
        problem = chosen.problem
        found = []
        is_over_at_once = _is_settling(chosen) and chosen.path.response_time < _COARSE_ROWS * problem.step
        if finding.is_too_coarse or (is_over_at_once and not chosen.is_exact):
            text = (
                "The plant answers within about a row, so the record is too coarse to fix the dead time and the "
                f"fastest lag. Log every {show(problem.step / 5, 's', 2)} or faster for a better model."
            )
            found.append(warning("too-coarse", text))
        if finding.is_overruled:
            text = (
                "The record fits a plant that settles far better than the kind that was asked for. Let the structure "
                "and the behaviour be chosen, unless you know better."
            )
            found.append(warning("contradicts-structure", text))
        elif _leaves_response_to_load(finding):
            text = (
                "Much of what the fit takes for a load follows the input, so the plant may be richer than this model. "
                "Compare it with the structure 'linear'."
            )
            found.append(warning("load-follows-input", text))
        if len(problem.runs) == 1 and problem.is_free and _is_one_sine(problem.runs[0]):
            text = "The input is a single sine, which shows the plant at one frequency only. Confirm it with a step."
            found.append(warning("single-sine", text))
        if self.faults:
            return found
        is_loose = self._widths["gain"] > _ROUGH_GAIN or self._widths["phase"] > _ROUGH_PHASE
        if is_loose or finding.evidence < LEAST_EVIDENCE:
            text = f"The record fixes the model only loosely: see its intervals. {_LARGER_TEST}"
            found.append(warning("loose", text))
        elif not finding.uncertainty.is_determined:
            text = (
                "The record does not show where the response settles, so the gain and the lag are extrapolated. "
                "Hold each move for longer."
            )
            found.append(warning("unsettled", text))
        return found

    @cached_property
    def remarks(self) -> list[Notice]:
        chosen = self.finding.chosen
        found = []
        if _is_rest_assumed(chosen):
            text = "The plant is assumed to start at rest: the record cannot tell any other state from the response."
            found.append(note("assumed-at-rest", text))
        if chosen.structure.kind == "unstable":
            found.append(note("unstable-plant", "The plant is unstable: it runs away unless a controller holds it."))
        return found


def grade_of(faults: Sequence[str], cautions: Sequence[str]) -> Grade:
    if faults:
        return "unusable"
    return "rough" if cautions else "good"


def _is_rest_assumed(solution: Solution) -> bool:
    problem = solution.problem
    run = problem.runs[0]
    if problem.is_free or run.beginning != "unknown" or problem.keeps_moving(0) or not _is_settling(solution):
        return False
    quiet_time = run.time[max(run.quiet_rows - 1, 0)] - run.time[0]
    shows_rest = run.quiet_rows > FIRST_ROWS + 1 and quiet_time > _VISIBLE_REST * solution.path.response_time
    return not shows_rest


def _leaves_response_to_load(finding: ProcessFinding) -> bool:
    """Whether a quick plain lag, which cannot mimic a drift, follows a record that the model does not."""
    if finding.chosen.structure.kind != "self-regulating" or finding.chosen.problem.rows > MOST_ROWS:
        return False
    quick = [
        fit
        for fit in finding.plain
        if is_ordinary(fit) and _is_settling(fit) and fit.path.response_time < fit.problem.duration / _QUICK_RESPONSES
    ]
    least = min(map(miss_of, quick), default=math.inf)
    return least < _MOST_MISS / 2 and miss_of(finding.chosen) > max(_MOST_MISS, _FAR_WORSE * least)


def _is_settling(solution: Solution) -> bool:
    return solution.structure.kind == "self-regulating"


def _is_one_sine(run: OutputRun) -> bool:
    input = run.input.at(np.linspace(run.time[0], run.time[-1], len(run.time)))
    power = np.abs(np.fft.rfft((input - input.mean()) * np.hanning(len(input)))) ** 2
    peak = int(power.argmax())
    return peak >= _FEWEST_CYCLES and power[peak - 2 : peak + 3].sum() > _SINE_POWER * power.sum()
