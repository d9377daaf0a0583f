"""From the runs of one input and one output to the model that they support. Every process fit comes through here."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from plantloop.core.notices import note
from plantloop.core.numbers import listed, show
from plantloop.identify.process import readings, repairs
from plantloop.identify.process.bad_rows import Screening
from plantloop.identify.process.candidates import (
    fit_candidates,
    fit_structures,
    needs_no_load,
    priced_cost,
    with_slow_tail,
)
from plantloop.identify.process.choice import (
    INADEQUATE,
    believable,
    is_ordinary,
    score,
    simplest_adequate,
    with_best_load,
)
from plantloop.identify.process.estimator import CLOSELY, EXACTLY, LEAST_MISFIT, ROUGHLY, ProcessProblem, Solution
from plantloop.identify.process.free_runs import unloaded_runs
from plantloop.identify.process.load import WHITE
from plantloop.identify.process.long_records import searched_part
from plantloop.identify.process.plain_fit import CLOSE_FIT, can_stand_for, is_preferred, miss_of, simplest_plain
from plantloop.identify.process.structures import STRUCTURES, Structure
from plantloop.identify.process.uncertainty import Uncertainty
from plantloop.identify.runs import OutputRun
from plantloop.models.linear.transfer_function import TransferFunction

# A slow tail makes the free run of a model without it miss by at most this many points.
_MOST_TAIL_MISS = 12.0
# A damping ratio that no chain of lags mimics.
_RESONANT = 0.4
# A difference in cost that chance makes one time in twenty, with two parameters.
_CLOSE = 6.0
# A share of a sample, under which a dead time is only the search's rounding.
_NO_DEAD_TIME = 0.01
# A part of a record was thinned if its rows are this many times as far apart.
_THINNED = 1.5
# A change of dead time by this share of a sample crosses into the next.
_NEXT_SAMPLE = 0.6


@dataclass(frozen=True)
class Options:
    """A simpler structure is preferred while its frequency response is within `tolerance` of the best one's.

    `is_possible` says whether a model agrees with what else is known, such as the controller that ran.
    `imposed` is the structure to give in the end. With `is_quick`, the record is taken to have a load, and is not
    searched for upsets.
    """

    structures: Sequence[Structure] = tuple(STRUCTURES.values())
    imposed: Structure | None = None
    tolerance: float = 0.1
    least_misfit: float = LEAST_MISFIT
    dead_time_limit: float = math.inf
    is_possible: Callable[[TransferFunction], bool] = lambda dynamics: True
    tries_slow_tail: bool = False
    is_quick: bool = False
    output_name: str = "the output"


@dataclass(frozen=True)
class ProcessFinding:
    """`chosen` is the model to give, and `likeliest` the fit whose load and covariance describe the record best.

    `candidates` and `plain` have each structure's fit with a load and with none, and `rivals` those that fit about as
    well as the likeliest. `runs` hold the rows that were taken as sound, uncut. With `is_too_coarse`, the moves
    were put a row back. With `is_overruled`, the record asks for a kind of structure that was not allowed.
    """

    chosen: Solution
    likeliest: Solution
    candidates: list[Solution]
    plain: list[Solution]
    rivals: list[Solution]
    runs: list[OutputRun]
    is_imposed: bool
    is_overruled: bool
    is_too_coarse: bool
    notices: list[str]

    def least_cost_of(self, structure: Structure) -> float:
        return min(candidate.cost for candidate in self.candidates if candidate.structure is structure)

    @cached_property
    def uncertainty(self) -> Uncertainty:
        return Uncertainty(self.likeliest)

    @cached_property
    def evidence(self) -> float:
        """By how much the input lowers the cost, against a load and an initial state that explain everything."""
        best = min(self.candidates, key=score)
        problem = best.problem
        without = problem.with_likely_load({}, best.load).refined(ROUGHLY)
        if problem.is_free:
            still = [replace(run, inputs=(replace(run.input, levels=0 * run.input.levels),)) for run in problem.runs]
            state_alone = problem.on(still).with_likely_load(best.paths, best.load).refined(ROUGHLY)
            without = min(without, state_alone, key=lambda solution: solution.cost)
        return without.cost - best.cost


def find_model(runs: Sequence[OutputRun], options: Options) -> ProcessFinding:
    notices: list[str] = []
    runs = [readings.unwrapped(run, options.output_name, notices) for run in runs]
    runs = [readings.without_held_rows(run, options.output_name, notices) for run in runs]
    rounding = readings.rounding_noise(runs)
    screening = Screening([readings.without_filled_rows(run, options.output_name, notices) for run in runs])
    runs = screening.sound_runs()
    least_noise = max(rounding, options.least_misfit * ProcessProblem(runs).spread)
    search = _ModelSearch(options, ProcessProblem(runs, False, options.dead_time_limit, least_noise), notices)
    if screening.readmit(search.possible()[0], options.output_name, notices):
        search.start_again(screening.sound_runs())
    if not options.is_quick:
        search.repair()
    return search.finding()


class _ModelSearch:
    """The candidates are fitted to the runs, cut at any upsets; or of a long record, to a part of those."""

    def __init__(self, options: Options, problem: ProcessProblem, notices: list[str]) -> None:
        self._options = options
        self._problem = problem
        self._notices = notices
        self._upsets: list[repairs.Upset] = []
        self._is_too_coarse = False
        self.start_again(problem.runs)

    def start_again(self, runs: Sequence[OutputRun]) -> None:
        self._problem = self._problem.on(runs)
        part = searched_part(self._problem, lambda part: fit_candidates(part, [STRUCTURES["fopdt"]]).loaded[0])
        self._is_partial = part is not self._problem
        self._fit(part.runs)

    def _fit(self, runs: Sequence[OutputRun]) -> None:
        options = self._options
        problem = self._problem.on(runs)
        if options.imposed:
            self._candidates, self._plain = fit_candidates(problem, [options.imposed], tries_plain=False)
            if needs_no_load(self._candidates[0]):
                # It leaves nothing for a richer structure to explain.
                return
        self._candidates, self._plain = fit_candidates(
            problem, options.structures, tries_plain=not options.is_quick, expects_load=options.is_quick
        )

    def possible(self) -> list[Solution]:
        """Best first. If none agrees with what else is known, all are returned, and the caller must say so."""
        ranked = believable(self._candidates)
        return [candidate for candidate in ranked if self._options.is_possible(candidate.dynamics())] or ranked

    def repair(self) -> None:
        ordinary = next(filter(is_ordinary, self.possible()), None)
        is_thinned = self._candidates[0].problem.step > _THINNED * self._problem.step
        if ordinary and not is_thinned and repairs.answers_within_the_row(ordinary):
            self._is_too_coarse = True
            self.start_again(repairs.with_earlier_moves(self._problem.runs, self._problem.step))
        # The first rows of a part are not the record's, so the user need not hear of them.
        if shortened := repairs.without_unknown_history(self.possible()[0], [] if self._is_partial else self._notices):
            if not self._is_partial:
                self._problem = self._problem.on(shortened)
            self._fit(shortened)
        self._try_cut_at_jump()
        best = self.possible()[0]
        if upsets := repairs.upsets_in(best):
            self._upsets += upsets
            self._fit(repairs.cut_at(best.problem.runs, upsets))
        if self._upsets:
            places = listed(show(upset.time, "s") for upset in sorted(self._upsets))
            text = f"A load or another sudden upset shows at {places}, which the fit allows for."
            self._notices.append(note("upset", text))

    def _try_cut_at_jump(self) -> None:
        best = self.possible()[0]
        uncut = self._candidates, self._plain
        if jump := repairs.lone_jump(best.problem.runs):
            self._fit(repairs.cut_at(best.problem.runs, [jump]))
            # A model that lines one move up with the jump explains nothing else, however well it predicts that row.
            after = self.possible()[0]
            if after.cost < best.cost - repairs.UPSET_PRICE or miss_of(after) < miss_of(best) / 2:
                self._upsets.append(jump)
            else:
                self._candidates, self._plain = uncut

    def _overruled(self, likeliest: Solution) -> Solution | None:
        """If the user's choice of structure or behaviour leaves out a plain lag that fits far better, that fit."""
        if STRUCTURES["fopdt"] in self._options.structures:
            return None
        problem = replace(likeliest.problem, is_free=False)
        best = min(fit_candidates(problem, [STRUCTURES["fopdt"], STRUCTURES["sopdt"]]).loaded, key=score)
        return best if priced_cost(best) < priced_cost(likeliest) - INADEQUATE else None

    def finding(self) -> ProcessFinding:
        options = self._options
        possible = self.possible()
        likeliest = simplest_adequate(possible, options.tolerance)
        if options.imposed:
            asked = next(candidate for candidate in self._candidates if candidate.structure is options.imposed)
            likeliest = asked if priced_cost(asked) < priced_cost(likeliest) + INADEQUATE else likeliest
            possible = [rival for rival in possible if rival.cost < likeliest.cost]
        plain = self._plain_stand_in(likeliest)
        if options.tries_slow_tail and not plain and (tailed := self._with_slow_tail(likeliest)):
            likeliest = tailed
            self._candidates.append(tailed)
        rivals = [rival for rival in possible if rival is not likeliest and _is_close(rival, likeliest)]
        if overruled := self._overruled(likeliest):
            rivals.append(overruled)
        likeliest = self._on_all_rows(with_best_load(likeliest)) if self._is_partial else _polished(likeliest)
        if plain:
            chosen = self._on_all_rows(plain) if self._is_partial else plain.refined(EXACTLY)
        elif options.imposed and likeliest.structure is not options.imposed:
            chosen = _reduced(likeliest, options.imposed)
        else:
            chosen = likeliest
        return ProcessFinding(
            chosen=chosen,
            likeliest=likeliest,
            candidates=self._candidates,
            plain=self._plain,
            rivals=rivals,
            runs=list(self._problem.runs),
            is_imposed=bool(options.imposed),
            is_overruled=overruled is not None,
            is_too_coarse=self._is_too_coarse,
            notices=self._notices,
        )

    def _plain_stand_in(self, likeliest: Solution) -> Solution | None:
        """The fit with no load, if it is to be given in the likeliest one's place."""
        imposed = self._options.imposed
        best = likeliest.structure
        if best.kind == "unstable":
            return None
        alike = [plain for plain in self._plain if plain.structure.kind == best.kind]
        if imposed:
            alike = [plain for plain in alike if plain.structure is imposed]
        else:
            alike = [plain for plain in alike if plain.structure is best or not plain.structure.has_zero]
        if not alike:
            return None
        plain = simplest_plain(alike)
        is_taken = is_preferred(plain, likeliest) if imposed in (None, best) else can_stand_for(plain, likeliest)
        return plain if is_taken else None

    def _with_slow_tail(self, best: Solution) -> Solution | None:
        """A slow part of the plant passes for a load, unless it explains the record much better than one."""
        # A resonance can draw a fit to itself, and leave the main lag to the load.
        resonates = best.damping < _RESONANT
        is_nearly_followed = resonates or any(miss_of(plain) < _MOST_TAIL_MISS for plain in self._plain)
        if best.structure.kind != "self-regulating" or not is_nearly_followed or miss_of(best) < 100 - CLOSE_FIT:
            return None
        second_order = next(candidate for candidate in self._candidates if candidate.structure.name == "sopdt")
        tailed = with_slow_tail(second_order)
        is_tail = resonates or tailed.parameters()["zero_time_constant"] > second_order.path.response_time / 2
        is_much_better = score(tailed) < score(best) - INADEQUATE and miss_of(tailed) < miss_of(best) / 3
        is_sound = self._options.is_possible(tailed.dynamics()) and Uncertainty(tailed).is_determined
        return tailed if is_tail and is_much_better and is_sound else None

    def _on_all_rows(self, solution: Solution) -> Solution:
        whole = solution.problem.on(repairs.cut_at(self._problem.runs, self._upsets))
        # The part has shown the load well enough, unless it was thinned.
        is_thinned = solution.problem.step > _THINNED * whole.step
        return whole.refine(solution.paths, solution.load, ROUGHLY, holds_load=not is_thinned)


def _polished(solution: Solution) -> Solution:
    problem = solution.problem
    start = with_best_load(solution)
    # The cost has a kink at every sample of dead time, so the neighbouring samples are tried as well.
    dead_times = np.abs(start.path.dead_time + np.array([0.0, -_NEXT_SAMPLE, _NEXT_SAMPLE]) * problem.step)
    paths = ({0: start.path._replace(dead_time=dead_time)} for dead_time in dead_times)
    refits = (problem.refine(path, start.load, CLOSELY, holds_load=True) for path in paths)
    best = min(refits, key=lambda refit: refit.cost).refined(CLOSELY).refined(EXACTLY, holds_load=True)
    if best.path.dead_time < _NO_DEAD_TIME * problem.step:
        best = problem.solve({0: best.path._replace(dead_time=0.0)}, best.load)
    # A model that the record hardly fixes may slide into quite another one, which was never judged.
    has_turned = best.dynamics().control_sign != solution.dynamics().control_sign
    has_begun_to_ring = best.damping < min(solution.damping, 1.0) / 2
    return solution if has_turned or has_begun_to_ring else best


def _reduced(best: Solution, structure: Structure) -> Solution:
    """A load would take up what too simple a structure misses, and spoil its gain. So that is fitted by its free run,
    to the record less the load that the best structure finds.
    """
    unloaded = best.problem.on(unloaded_runs(best))
    part = searched_part(unloaded, lambda part: fit_structures(part, [structure], WHITE)[0])
    start = fit_structures(part, [structure], WHITE)[0]
    return start.problem.on(unloaded.runs).refine(start.paths, WHITE, CLOSELY)


def _is_close(rival: Solution, chosen: Solution) -> bool:
    """Whether the record could as well have come from the other structure."""
    return score(rival) < score(chosen) + _CLOSE and priced_cost(rival) < priced_cost(chosen) + _CLOSE
