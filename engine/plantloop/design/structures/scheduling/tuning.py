"""The three answers to a plant that varies: a schedule, a characteriser, and one setting that is safe everywhere."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from plantloop.analysis.uncertainty import peak_sensitivity
from plantloop.blocks.arithmetic import Characteriser
from plantloop.blocks.pid import Pid
from plantloop.core import progress
from plantloop.core.values import Floats
from plantloop.design.pid.aim import Aim
from plantloop.design.pid.optimal import optimal
from plantloop.design.pid.vendor import Target
from plantloop.design.pid.vendor_export import SHOWN_DIGITS, Export
from plantloop.design.pid.vendor_tuning import best_export
from plantloop.design.structures.inverse_curves import breakpoints_of, characteriser_of
from plantloop.design.structures.scheduling.local_plants import LocalPlants
from plantloop.models.curves import Curve
from plantloop.models.local_models import LocalPoint

# A table starts with so many breakpoints, unless there are local models to put them at.
_FIRST_BREAKPOINTS = 5
# Between two breakpoints whose gains Kc differ by more than this factor there is room for a better one.
_WIDEST_STEP = 1.6
# A breakpoint is added where Ms passes the limit by more than this factor. What is left is trimmed off the gains.
_WORTH_A_BREAKPOINT = 1.02
_TRIM = 0.985
_MOST_TRIMS = 40
# An Ms within this factor of the limit has met it, as far as it is shown.
_AS_SHOWN = 1.002
# One setting is tuned for so many places at first. Others join while it fails on them.
_FIRST_PLACES = 3
_MOST_PLACES = 8
_CURVE_POINTS = 201
# For the margins of a diagram, a characteriser's slope is taken over this share of its width each way.
_REACH = 0.02


@dataclass(frozen=True)
class RangeTuner:
    """The robust optimum PI for some plants, as the `target` takes it. Its notices go to `warnings`."""

    plants: LocalPlants
    aim: Aim
    target: Target
    warnings: list[str]

    def for_points(self, points: Sequence[LocalPoint]) -> Export:
        plants = [point.dynamics for point in points]
        region = [plant for point in points for plant in point.region]

        def search(aim: Aim, remarks: list[str]) -> Pid:
            return optimal(plants, aim, remarks, region)

        return best_export(search, self.aim, self.target, plants, region, self.warnings)

    def for_all(self, points: Sequence[LocalPoint]) -> Export:
        """One setting within the limit at every point. Only the hardest points need be tuned for."""
        chosen = [points[round(index)] for index in np.linspace(0, len(points) - 1, _FIRST_PLACES)]
        while True:
            # The search starts from the first plant's settings, which should be the calmest.
            chosen.sort(key=lambda point: -abs(point.dynamics.gain))
            export = self.for_points(chosen)
            peaks = [peak_sensitivity(point.dynamics, export.pid, self.aim.scan_time) for point in points]
            hardest = points[int(np.argmax(peaks))]
            if max(peaks) <= _AS_SHOWN * self.aim.max_sensitivity or hardest in chosen or len(chosen) == _MOST_PLACES:
                return export
            chosen.append(hardest)


@dataclass(frozen=True)
class GainTable:
    """The control system goes straight between the `exports`' numbers, in its own terms, and holds the end ones."""

    target: Target
    exports: dict[float, Export]

    @property
    def places(self) -> list[float]:
        return sorted(self.exports)

    def pid_at(self, place: float) -> Pid:
        rows = [numbers for each in self.places if (numbers := self.exports[each].numbers)]
        p = float(np.interp(place, self.places, [row.p for row in rows]))
        i = float(np.interp(place, self.places, [row.i or 0.0 for row in rows]))
        return self.target.pid(rows[0].replace(p=p, i=i))


def tuned_table(tuner: RangeTuner, most: int) -> GainTable:
    """Each breakpoint has its own plant's optimum. More are added where the straight lines between them fall short."""
    plants = tuner.plants
    places = plants.places
    inner = (
        plants.given if plants.given.size else places[np.linspace(0, len(places) - 1, _FIRST_BREAKPOINTS, dtype=int)]
    )
    first = np.union1d(places[[0, -1]], inner)
    first = first[np.linspace(0, len(first) - 1, min(len(first), most)).round().astype(int)]
    table = GainTable(tuner.target, {})
    for number, place in enumerate(first.tolist()):
        progress.report(0.5 * number / len(first), f"Tuning at {plants.span.at(place)}")
        table.exports[place] = tuner.for_points(plants.possible_at(place))
    while len(table.exports) < most and (weakest := _weakest_place(tuner, table)) is not None:
        table.exports[weakest] = tuner.for_points(plants.possible_at(weakest))
    return _with_one_weight(_trimmed(tuner, table))


def _excesses(tuner: RangeTuner, table: GainTable) -> Floats:
    """Ms at each place, over the limit. Where the breakpoints could not meet that, theirs stands for it."""
    plants = tuner.plants
    at_breakpoints = np.maximum(plants.peaks(table.pid_at, table.places), tuner.aim.max_sensitivity)
    return plants.peaks(table.pid_at, plants.places) / np.interp(plants.places, table.places, at_breakpoints)


def _weakest_place(tuner: RangeTuner, table: GainTable) -> float | None:
    places = tuner.plants.places
    excesses = _excesses(tuner, table)
    if excesses.max() > _WORTH_A_BREAKPOINT:
        weakest = float(places[excesses.argmax()])
    else:
        steps = np.abs(np.diff(np.log([abs(table.exports[place].pid.kc) for place in table.places])))
        if steps.max() < np.log(_WIDEST_STEP):
            return None
        widest = int(steps.argmax())
        weakest = float(places[np.abs(places - np.mean(table.places[widest : widest + 2])).argmin()])
    return None if weakest in table.exports else weakest


def _trimmed(tuner: RangeTuner, table: GainTable) -> GainTable:
    """The gains on both sides of each place that is past the limit are lowered, for as long as that helps."""
    places = tuner.plants.places
    excesses = _excesses(tuner, table)
    wanted = {place: export.pid for place, export in table.exports.items()}
    best = table
    least = excesses.max()
    for _ in range(_MOST_TRIMS):
        above = np.searchsorted(table.places, places[excesses > _AS_SHOWN])
        if not above.size:
            break
        exports = dict(table.exports)
        for place in (table.places[index] for index in np.union1d(above - 1, above)):
            wanted[place] = wanted[place].replace(kc=_TRIM * wanted[place].kc)
            exports[place] = tuner.target.export(wanted[place], SHOWN_DIGITS)
        table = GainTable(tuner.target, exports)
        excesses = _excesses(tuner, table)
        if excesses.max() < least:
            best, least = table, excesses.max()
    return best


def _with_one_weight(table: GainTable) -> GainTable:
    """The set-point weight is not scheduled, so all breakpoints get the calmest."""
    rows = {place: export.numbers for place, export in table.exports.items() if export.numbers}
    calmest = min(rows.values(), key=lambda numbers: numbers.b)
    exports = {place: table.target.describe(row.replace(b=calmest.b, c=calmest.c)) for place, row in rows.items()}
    return GainTable(table.target, exports)


def valve_characteriser(plants: LocalPlants, op_limits: tuple[float | None, float | None]) -> Characteriser:
    """The inverse of the steady curve ∫ K du, as the table that gets typed. Its demand has the range of the OP.

    It reaches to the OP's limits, with the gain of the nearest known place.
    """
    places = plants.places
    low, high = (end if limit is None else limit for end, limit in zip(places[[0, -1]], op_limits, strict=True))
    ops = np.linspace(min(low, places[0]), max(high, places[-1]), _CURVE_POINTS)
    sizes = np.log([abs(plants.at(place).dynamics.gain) for place in places])
    gains = np.exp(np.interp((ops[1:] + ops[:-1]) / 2, places, sizes))
    steady = Curve.through(ops[0], ops[-1], np.append(0.0, np.cumsum(gains * np.diff(ops))))
    fine = characteriser_of(steady, float(np.median(places)), plants.span.channel.name, [], is_sensor=False)
    # Rounding may make two neighbours one.
    commands = np.unique([plants.rounded(command) for command in breakpoints_of(fine)])
    demands = np.interp(fine.forward(commands), fine.y[[0, -1]], ops[[0, -1]])
    demands, kept = np.unique([plants.rounded(demand, finer=1) for demand in demands], return_index=True)
    return Characteriser(x=commands[kept], y=demands, reach=_REACH * float(np.ptp(ops)))


def slope_of(characteriser: Characteriser, place: float) -> float:
    """How far the OP moves there for a unit of the demand. At a breakpoint it is the steeper side's."""
    slopes = np.diff(characteriser.x) / np.diff(characteriser.y)
    sides = [np.searchsorted(characteriser.x, place, side) - 1 for side in ("left", "right")]
    return float(slopes[np.clip(sides, 0, len(slopes) - 1)].max())
