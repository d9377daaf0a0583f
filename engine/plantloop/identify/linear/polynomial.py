"""ARX, extended least squares, ARMAX, output error and Box-Jenkins, with their orders and delays found by search."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Literal, Self, cast

import numpy as np
import scipy

from plantloop.core import limits, progress
from plantloop.core.errors import DataError
from plantloop.core.values import Floats
from plantloop.identify.candidate_search import CandidateSearch
from plantloop.identify.estimate import Estimate, nudged, suffix
from plantloop.identify.fit_settings import FitSettings
from plantloop.identify.least_squares import lagged, regress
from plantloop.identify.linear.delays import overview, overview_at
from plantloop.identify.linear.prediction_error import ErrorEquation, Filters, PolynomialOrders, Solved, resized
from plantloop.identify.record import MANY_PATHS, Record
from plantloop.identify.validation.covariance import independent_rows
from plantloop.identify.validation.ranking import Ranked
from plantloop.models.linear.filters import delayed, filtered
from plantloop.models.linear.polynomial import Polynomial, trimmed

Family = Literal["arx", "els", "armax", "oe", "bj"]
# The polynomials that hold the plant's poles, and those that hold the noise's own.
_DYNAMICS = {"arx": "a", "els": "a", "armax": "a", "oe": "f", "bj": "f"}
_NOISE = {"arx": "", "els": "c", "armax": "c", "oe": "", "bj": "cd"}
# Tolerances of the minimisation: enough to compare orders, for orders that are given, and for the final model.
_ROUGH = 1e-4
_CLOSE = 1e-6
_FINAL = 1e-7
# A starting value needs no more rows than this.
_START_ROWS = 3000
# Extended least squares makes up to this many passes, or this few to start ARMAX, until C changes by less than this.
_MOST_PASSES = 30
_START_PASSES = 2
_SETTLED_NOISE_FILTER = 1e-5
# Steiglitz and McBride's iteration makes up to this many passes, until F changes by less than this share.
_DENOMINATOR_PASSES = 6
_SETTLED_DENOMINATOR = 0.01
# A single estimate may try orders up to this for what is not given, even if the given order is lower.
_DIRECT_HIGHEST = 6
_ONE: Floats = np.ones(1)


@dataclass(frozen=True)
class OrderOptions:
    """What the user has fixed, and the highest order to try for the rest."""

    order: int | None = None
    numerator_order: int | None = None
    noise_order: int | None = None
    delay: int | None = None
    is_coupled: bool | None = None
    highest: int = 10

    @classmethod
    def of(cls, settings: FitSettings, highest: int) -> Self:
        is_coupled = None if settings.coupling is None else settings.coupling == "full"
        return cls(settings.order, settings.numerator_order, settings.noise_order, settings.delay, is_coupled, highest)


@dataclass(frozen=True)
class PolynomialEstimate(Estimate):
    structure: Family
    rows: tuple[Solved, ...]
    noise_covariance: Floats

    @classmethod
    def of(cls, structure: Family, rows: Sequence[Solved]) -> Self:
        if len(rows[0].equation.record.runs) > 1:
            return cls(structure, tuple(rows), np.diag([row.loss for row in rows]))
        shared = min(len(row.residual) for row in rows)
        errors = np.array([row.residual[-shared:] for row in rows])
        return cls(structure, tuple(rows), errors @ errors.T / shared)

    @property
    def record(self) -> Record:  # type: ignore[override]
        return self.rows[0].equation.record

    @cached_property
    def model(self) -> Polynomial:
        record = self.record
        outputs, inputs = len(self.rows), len(record.inputs)
        found = [row.equation.orders for row in self.rows]
        a = np.zeros((outputs, outputs, max(orders.a for orders in found) + 1))
        b = np.zeros((outputs, inputs, max(orders.reach for orders in found) + 1))
        f = np.zeros((outputs, inputs, max(orders.f for orders in found) + 1))
        c = np.zeros((outputs, 1, max(orders.c for orders in found) + 1))
        d = np.zeros((outputs, 1, max(orders.d for orders in found) + 1))
        f[..., 0] = 1
        for i, (row, orders) in enumerate(zip(self.rows, found, strict=True)):
            terms_of_a, numerators, filters, _ = row.parameters
            a[i, i, 0] = 1
            if orders.is_coupled:
                a[i, :, 1 : orders.a + 1] = terms_of_a.reshape(outputs, -1)
            else:
                a[i, i, 1 : orders.a + 1] = terms_of_a
            for (j, delay), numerator, denominator in zip(orders.used, numerators, filters.f, strict=True):
                b[i, j, delay : delay + orders.b] = numerator
                f[i, j, : orders.f + 1] = denominator
            c[i, 0, : orders.c + 1] = filters.c
            d[i, 0, : orders.d + 1] = filters.d
        return Polynomial(
            **record.description,
            a=trimmed(a),
            b=trimmed(b),
            f=trimmed(f),
            c=trimmed(c)[:, 0],
            d=trimmed(d)[:, 0],
            sample_time=record.step,
            noise_covariance=self.noise_covariance,
        )

    @property
    def size(self) -> int:
        return sum(row.equation.size for row in self.rows)

    @property
    def orders(self) -> str:
        found = [row.equation.orders for row in self.rows]
        names = (_DYNAMICS[self.structure], "b", *_NOISE[self.structure])
        spans = [f"n{name} {span([getattr(orders, name) for orders in found])}" for name in names]
        delays = span([delay for orders in found for _, delay in orders.used])
        words = [*spans, f"delay {delays}"]
        if any(orders.is_coupled for orders in found):
            words.append("full A")
        return ", ".join(words)

    @property
    def models_noise(self) -> bool:
        return self.structure != "oe"

    @property
    def parameters(self) -> dict[str, float]:
        return coefficients_of(self.model)

    @property
    def choices(self) -> dict[str, float]:
        shape = len(self.rows), len(self.record.inputs)
        named: dict[str, float] = {}
        for i, orders in enumerate(row.equation.orders for row in self.rows):
            for name in (_DYNAMICS[self.structure], "b", *_NOISE[self.structure]):
                named[f"n{name}{suffix(shape, i)}"] = getattr(orders, name)
            named |= {f"delay{suffix(shape, i, j)}": delay for j, delay in orders.used}
        return named

    def refit(self, record: Record, is_final: bool = True) -> Self:
        equations = [replace(row.equation, record=record) for row in self.rows]
        if any(equation.spare_rows < 0 for equation in equations):
            raise too_few_rows(record, max(equations, key=lambda equation: equation.size))
        pairs = zip(equations, self.rows, strict=True)
        tolerance = _FINAL if is_final else _ROUGH
        return self.of(self.structure, [_solved(self.structure, new, old.filters, tolerance) for new, old in pairs])

    def neighbours(self) -> Iterator[tuple["PolynomialEstimate", float]]:
        parameters = [row.values[: row.equation.size] for row in self.rows]
        edges = list(itertools.accumulate(map(len, parameters), initial=0))

        def make(values: Floats) -> "PolynomialEstimate":
            parts = (values[first:after] for first, after in itertools.pairwise(edges))
            return replace(self, rows=tuple(row.with_values(part) for row, part in zip(self.rows, parts, strict=True)))

        return nudged(np.concatenate(parameters), scipy.linalg.block_diag(*(row.axes() for row in self.rows)), make)


def coefficients_of(model: Polynomial) -> dict[str, float]:
    """Each under its polynomial's letter and its power of q⁻¹."""
    named = {}
    for letter in "abfcd":
        array = getattr(model, letter)
        used = array.nonzero()
        for value, *place in zip(array[used].tolist(), *(indices.tolist() for indices in used), strict=True):
            if place[-1] or letter == "b":
                named[_name(letter, model.shape, *place)] = value
    return named


@lru_cache(maxsize=4096)
def _name(letter: str, shape: tuple[int, int], *place: int) -> str:
    *element, lag = place
    return f"{letter}{lag}{suffix(shape, *element)}"


def span(values: list[int]) -> str:
    return str(values[0]) if min(values) == max(values) else f"{min(values)}–{max(values)}"


def too_few_rows(record: Record, equation: ErrorEquation) -> DataError:
    return DataError(
        f"Too few samples: these orders and delays need at least {record.rows - equation.spare_rows:,} rows, and the "
        f"record has {record.rows:,}. Lower the order, use fewer inputs, or record for longer."
    )


def direct(record: Record, settings: FitSettings) -> PolynomialEstimate:
    options = OrderOptions.of(settings, max(settings.order or 1, _DIRECT_HIGHEST))
    return fit_polynomial(record, cast(Family, settings.structure), options)


def candidates(search: CandidateSearch, structure: str) -> list[Ranked]:
    record = search.record_for(structure)
    options = OrderOptions.of(search.settings, search.highest)
    found = search.tried(record.once, fit_polynomial, structure, options)
    is_competing = structure != search.settings.structure
    if structure == "oe" and is_competing and not options.order and search.affords_more_orders(record):
        # Schwarz's criterion is too thrifty when the residuals are slow, so the ranking also sees more poles.
        for order in (2, 3):
            found += search.tried(fit_polynomial, record, "oe", replace(options, order=order))
    if structure == "arx" and len(record.outputs) > 1 and options.is_coupled is None:
        found += search.tried(fit_polynomial, record, "arx", replace(options, is_coupled=False))
    return found


def fit_polynomial(record: Record, family: Family, options: OrderOptions) -> PolynomialEstimate:
    """Each output on its own: a pass over equal orders, then single changes while Schwarz's criterion falls."""
    searches = (_OrderSearch(record, output, family, options) for output in range(len(record.outputs)))
    return PolynomialEstimate.of(family, [search.best() for search in searches])


class _OrderSearch:
    """`delays` holds each input's plausible delays, and `rows` the number of independent rows that the record has."""

    def __init__(self, record: Record, output: int, family: Family, options: OrderOptions) -> None:
        self.record = record
        self.output = output
        self.family = family
        self.options = options
        given = ((options.delay or 0,),) * len(record.inputs)
        self.delays = record.once(overview, output).delays if options.delay is None else given
        self.rows: float = record.rows
        self.tried: set[PolynomialOrders] = set()

    def best(self) -> Solved:
        couplings = self._couplings()
        if len(self.delays) == 1:
            # With one input there is time to start from every plausible delay, which avoids most local minima.
            onsets: list[tuple[int, ...]] = [(delay,) for delay in self.delays[0]]
        else:
            onsets = [tuple(plausible[0] for plausible in self.delays)]
        found = []
        for is_coupled, delays in itertools.product(couplings, onsets):
            if series := self._rising_orders(delays, is_coupled):
                found.append(self._polished(self._best_of(series)))
        if not found:
            simplest = self._equal_orders(self.options.order or 1, onsets[0], couplings[0])
            raise too_few_rows(self.record, ErrorEquation(self.record, self.output, simplest))
        return self._best_of(found)

    def _couplings(self) -> list[bool]:
        if _DYNAMICS[self.family] != "a" or len(self.record.outputs) == 1:
            return [False]
        return [False, True] if self.options.is_coupled is None else [self.options.is_coupled]

    def _rising_orders(self, delays: tuple[int, ...], is_coupled: bool) -> list[Solved]:
        """Fits of order 1, 2, ... until more has stopped helping."""
        series: list[Solved] = []
        for order in [self.options.order] if self.options.order else range(1, self.options.highest + 1):
            solved = self._fresh(self._equal_orders(order, delays, is_coupled), series[-1] if series else None)
            if solved is None:
                break
            series.append(solved)
            if self.family == "oe" and not self._is_all_given:
                self.rows = independent_rows(min(series, key=lambda solved: solved.loss).residual)
            orders_since_best = len(series) - 1 - series.index(self._best_of(series))
            if orders_since_best >= self._patience(order):
                break
        return series

    def _patience(self, order: int) -> int:
        """How many orders in a row may fail to help. ARX is cheap, and the third order is always worth a try."""
        if self.family == "arx":
            return 3
        return 2 if order < 3 else 1

    def _polished(self, best: Solved) -> Solved:
        while (better := self._improved(best)) is not best:
            best = better
            if self.record.paths > MANY_PATHS:
                break
        return best

    def _equal_orders(self, order: int, delays: tuple[int | None, ...], is_coupled: bool) -> PolynomialOrders:
        noise = self.options.noise_order
        if noise is None:
            noise = min(order, 2) if self.family == "bj" else order
        counts = {_DYNAMICS[self.family]: order, "b": self.options.numerator_order or order}
        return PolynomialOrders(delays, **counts, **dict.fromkeys(_NOISE[self.family], noise), is_coupled=is_coupled)

    def _best_of(self, fits: list[Solved]) -> Solved:
        return min(fits, key=lambda solved: solved.criterion(self.rows)) if len(fits) > 1 else fits[0]

    def _fresh(self, orders: PolynomialOrders, lower: Solved | None) -> Solved | None:
        """From the usual starting values, or from the fit of a `lower` order if that was better."""
        self.tried.add(orders)
        equation = ErrorEquation(self.record, self.output, orders)
        if equation.spare_rows < 0 or _is_too_large(equation):
            return None
        solved = _solved(self.family, equation, None, _CLOSE if self._is_all_given else _ROUGH, self.options.delay)
        if lower and (orders.f or orders.c) and solved.loss > lower.loss:
            return _solved(self.family, equation, lower.filters, _ROUGH)
        return solved

    @property
    def _is_all_given(self) -> bool:
        return self.options.order is not None and self.options.delay is not None

    def _improved(self, best: Solved) -> Solved:
        """One pass over the possible changes, keeping each that helps."""
        for index in range(len(self._moves(best.equation.orders))):
            while orders := self._moves(best.equation.orders)[index]:
                equation = ErrorEquation(self.record, self.output, orders)
                has_few_rows = equation.spare_rows < min(equation.size, self.record.rows // 4)
                if orders in self.tried or has_few_rows or _is_too_large(equation):
                    break
                progress.checkpoint()
                self.tried.add(orders)
                changed = _solved(self.family, equation, _start_from(best, equation), _ROUGH)
                if changed.criterion(self.rows) >= best.criterion(self.rows):
                    break
                best = changed
        return best

    def _moves(self, now: PolynomialOrders) -> list[PolynomialOrders | None]:
        """The same number of them for any orders, with None for those that are not allowed."""
        options = self.options
        is_numerator_free = not (options.order or options.numerator_order)
        moves: list[PolynomialOrders | None] = []
        if options.delay is None:
            moves += self._other_delays(now)
        if is_numerator_free:
            moves += self._other_numerators(now)
        moves += self._other_denominators(now)
        if is_numerator_free and len(now.delays) == 1:
            moves += self._poles_with_zeros(now)
        if now.f and not options.order:
            moves += [self._with_delay(now, input, None) for input in range(len(now.delays))]
        return moves

    def _other_delays(self, now: PolynomialOrders) -> Iterator[PolynomialOrders | None]:
        for input, (present, plausible) in enumerate(zip(now.delays, self.delays, strict=True)):
            if present is None:
                yield from [None] * (len(plausible) + 2)
            else:
                yield from (self._with_delay(now, input, delay) for delay in (*plausible, present - 1, present + 1))

    def _other_numerators(self, now: PolynomialOrders) -> Iterator[PolynomialOrders | None]:
        """A term more or less, at the end of B or at its start."""
        for change in (1, -1):
            yield self._with_numerators(now, list(now.delays), now.b + change)
            shifted = [None if delay is None else delay - change for delay in now.delays]
            yield self._with_numerators(now, shifted, now.b + change) if self.options.delay is None else None

    def _other_denominators(self, now: PolynomialOrders) -> Iterator[PolynomialOrders | None]:
        options = self.options
        free_orders: list[str] = []
        if not options.order:
            free_orders += _DYNAMICS[self.family]
        if options.noise_order is None and (not options.order or self.family == "bj"):
            free_orders += _NOISE[self.family]
        for name in free_orders:
            # Only Box-Jenkins may do without C or D, and still be what was asked for.
            least = 0 if self.family == "bj" and name in _NOISE["bj"] else 1
            for count in (getattr(now, name) - 1, getattr(now, name) + 1):
                yield replace(now, **{name: count}) if least <= count <= options.highest else None

    def _poles_with_zeros(self, now: PolynomialOrders) -> Iterator[PolynomialOrders | None]:
        """A pole and a zero can stand in for each other, so neither may pay to change alone."""
        name = _DYNAMICS[self.family]
        for more_poles, more_zeros in ((-1, 1), (-1, -1), (1, -1)):
            poles = getattr(now, name) + more_poles
            b = now.b + more_zeros
            yield replace(now, **{name: poles}, b=b) if 1 <= poles <= self.options.highest and b else None

    def _with_delay(self, now: PolynomialOrders, input: int, delay: int | None) -> PolynomialOrders | None:
        return self._with_numerators(now, [*now.delays[:input], delay, *now.delays[input + 1 :]], now.b)

    def _with_numerators(self, now: PolynomialOrders, delays: list[int | None], b: int) -> PolynomialOrders | None:
        used = [(delay, plausible) for delay, plausible in zip(delays, self.delays, strict=True) if delay is not None]
        # No loop can close on a direct term, so a path gets one only if the long ARX model shows it.
        are_delays_allowed = bool(used) and all(delay >= min(1, *plausible) for delay, plausible in used)
        is_length_allowed = b == now.b or 1 <= b <= 2 * self.options.highest
        return replace(now, delays=tuple(delays), b=b) if are_delays_allowed and is_length_allowed else None


def _start_from(old: Solved, equation: ErrorEquation) -> Filters:
    """With fewer poles, F is fitted to the old response, since the slowest pole may be one that a zero cancels."""
    _, numerators, filters, _ = old.parameters
    paths = zip(old.equation.orders.used, numerators, strict=True)
    numerator_of = {input: np.pad(b, (delay, 0)) for (input, delay), b in paths}
    denominator_of = {input: f for (input, _), f in zip(old.equation.orders.used, filters.f, strict=True)}
    used = equation.orders.used
    if 0 < equation.orders.f < old.equation.orders.f:
        return filters._replace(
            f=[
                _denominator(equation, input, delay, numerator_of[input], denominator_of[input])
                for input, delay in used
            ]
        )
    return filters._replace(f=[denominator_of[input] for input, _ in used])


def _is_too_large(equation: ErrorEquation) -> bool:
    """A full A needs a state for each output and each lag, delays included."""
    orders = equation.orders
    return orders.is_coupled and len(equation.record.outputs) * max(orders.reach, orders.c) > limits.STATES.most // 2


def _solved(
    family: Family, equation: ErrorEquation, start: Filters | None, tolerance: float, given_delay: int | None = None
) -> Solved:
    if family == "arx":
        return equation.solve()
    without_f = [_ONE] * len(equation.orders.used)
    if family == "els":
        return equation.solve(Filters(without_f, _extended_least_squares(equation, _MOST_PASSES)), iterate=False)
    if start is None and family == "armax":
        start = Filters(without_f, _extended_least_squares(equation, _START_PASSES))
    elif start is None:
        start = _start_from_long_arx(equation, given_delay)
        if family == "bj":
            start = start._replace(d=_first_noise_denominator(equation, start))
    return equation.solve(start, tolerance)


def _start_from_long_arx(equation: ErrorEquation, given_delay: int | None) -> Filters:
    if given_delay is None:
        long = equation.record.once(overview, equation.output)
    else:
        long = equation.record.once(overview_at, equation.output, given_delay, equation.orders.b)
    stable = resized(long.denominator, len(long.denominator) - 1)
    return Filters([_denominator(equation, j, delay, long.numerators[j], stable) for j, delay in equation.orders.used])


def _first_noise_denominator(equation: ErrorEquation, start: Filters) -> Floats:
    """D, as an autoregression of the output error."""
    residual = replace(equation, orders=replace(equation.orders, c=0, d=0)).solve(start, iterate=False).residual
    order = min(equation.orders.d, len(residual) // 3)
    return np.append(1.0, -regress(lagged(residual, range(1, order + 1), order), residual[order:]))


def _extended_least_squares(equation: ErrorEquation, passes: int) -> Floats:
    """C, by regressing on past residuals, which first come from a long ARX model and then from the last pass."""
    orders, record = equation.orders, equation.record
    if not orders.c:
        return _ONE
    long = replace(orders, a=min(3 * orders.a + 4, record.rows // 20), b=min(3 * orders.b + 4, record.rows // 20), c=0)
    is_affordable = min(long.a, long.b) and ErrorEquation(record, 0, long).spare_rows > 0
    first = ErrorEquation(record, equation.output, long if is_affordable else replace(orders, c=0))
    lengths = [len(run) - first.orders.reach for run in first.runs]
    found = dict(zip(map(id, first.runs), np.split(first.solve().residual, np.cumsum(lengths)[:-1]), strict=True))
    blocks = [block - block.mean(axis=1, keepdims=True) for block in equation.plain_blocks()]
    errors = [
        np.pad(found.get(id(run), np.zeros(0)), (len(run), 0))[-block.shape[1] :]
        for run, block in zip(equation.runs, blocks, strict=True)
    ]
    terms = np.hstack(blocks)
    c = resized(_ONE, orders.c)
    for _ in range(passes):
        past = np.hstack([[delayed(error, lag) for lag in range(1, orders.c + 1)] for error in errors])
        weights = regress(np.vstack([terms[:-1], past]), terms[-1])
        before = c
        c = resized(np.append(1.0, weights[-orders.c :]), orders.c)
        errors = [filtered(_ONE, c, block[-1] - weights[: -orders.c] @ block[:-1]) for block in blocks]
        if np.abs(c - before).max() < _SETTLED_NOISE_FILTER:
            break
    return c


def _denominator(equation: ErrorEquation, input: int, delay: int, numerator: Floats, denominator: Floats) -> Floats:
    """F of one input, by Steiglitz and McBride's iteration on another model's noise-free response to it."""
    orders = equation.orders
    moves = equation.record.longest.inputs[input, :_START_ROWS]
    response = filtered(numerator, denominator, moves)
    if not response.any():
        return np.array([1.0, -0.5])
    both = np.array([response, moves])
    f = _ONE
    for _ in range(_DENOMINATOR_PASSES):
        x, u = filtered(_ONE, f, both)
        terms = [-delayed(x, lag) for lag in range(1, orders.f + 1)] + [delayed(u, delay + k) for k in range(orders.b)]
        before = f
        f = resized(np.append(1.0, regress(np.array(terms), x)[: orders.f]), orders.f)
        # The sum of F is as small as its poles are slow, and so must a change be that does not matter.
        if len(before) == len(f) and np.abs(f - before).sum() < _SETTLED_DENOMINATOR * f.sum():
            break
    return f
