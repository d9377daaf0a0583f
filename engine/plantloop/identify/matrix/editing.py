"""The edits of a matrix, one on each line: some cells, a colon, and what is to be done with them."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace

from plantloop.analysis.matrix.cells import Cell
from plantloop.analysis.matrix.collinearity import (
    EXACT,
    PairAim,
    clear_gap,
    least_change,
    log_ratio,
    newly_near,
    steady_gains,
)
from plantloop.analysis.matrix.names import CellBlock, block_named
from plantloop.analysis.matrix.typed_cell import quantities_in
from plantloop.core.errors import ModelError, PlantloopError, SettingsError
from plantloop.core.notices import note, warning
from plantloop.core.numbers import counted, listed
from plantloop.data.dataset import Dataset
from plantloop.identify.matrix.draft import MatrixDraft
from plantloop.identify.matrix.refitting import refitted
from plantloop.models.linear.transfer_function import TransferFunction
from plantloop.models.model import Model
from plantloop.models.typed import parse_model

Place = tuple[int, int]
_ACTIONS = (
    "gain, lag or dead time with a number; a transfer function; zero; lock; unlock; refit; from; collinear; separate"
)


class MatrixEditor:
    """An edit of many cells passes over those that are locked, and an edit of one that is locked is refused."""

    def __init__(self, draft: MatrixDraft, others: Sequence[Model], data: Sequence[Dataset], threshold: float) -> None:
        self._draft = draft
        self._others = others
        self._data = data
        self._threshold = threshold
        # The pairs that have been mended, and each of their cells as it was before.
        self._aims: list[PairAim] = []
        self._unmended: dict[Place, Cell] = {}
        self.notices: list[str] = []

    def make(self, edits: str) -> None:
        for number, line in enumerate(edits.splitlines(), 1):
            if line.strip() and not line.lstrip().startswith("#"):
                try:
                    self._make(line)
                except PlantloopError as error:
                    kind = ModelError if isinstance(error, ModelError) else SettingsError
                    raise kind(f"Line {number} of `edits`, '{line.strip():.80}': {error}") from None
        if self._unmended:
            self.notices += self._about_mended_cells() + self._about_new_pairs()

    def _make(self, line: str) -> None:
        draft = self._draft
        cells, colon, action = line.rpartition(":")
        if not (colon and action.strip()):
            raise SettingsError(f"Write the cell, a colon, and one of: {_ACTIONS}.")
        block = block_named(cells, draft.cv_names, draft.input_names)
        word, *rest = action.lower().split()
        if word in ("lock", "unlock", "zero", "collinear", "separate") and rest:
            raise SettingsError(f"Nothing may follow '{word}'. Put each edit on a line of its own.")
        if word in ("lock", "unlock"):
            for i, j in block.places:
                draft.cells[i][j] = replace(draft.cells[i][j], is_locked=word == "lock")
                if (i, j) in self._unmended:
                    self._unmended[i, j] = draft.cells[i][j]
            return
        if word in ("collinear", "separate"):
            self._mend(block, is_separated=word == "separate")
            return
        places = [(i, j) for i, j in block.places if not draft.cells[i][j].is_locked]
        if not places:
            raise SettingsError(f"{self._named(block.places)} is locked. Unlock it first.")
        before = {(i, j): draft.cells[i][j] for i, j in places}
        if word == "refit":
            self._refit(places, rest, is_one=len(block.places) == 1)
        elif word == "from":
            self._take(places, " ".join(rest))
        else:
            self._type(places, action.strip())
        changed = {(i, j) for (i, j), cell in before.items() if draft.cells[i][j] is not cell}
        self._forget_mending(changed, {place for place in changed if self._cell(place).gain != before[place].gain})

    def _cell(self, place: Place) -> Cell:
        return self._draft.cells[place[0]][place[1]]

    def _named(self, places: Sequence[Place]) -> str:
        return listed((self._cell(place).name for place in places), 6)

    def _type(self, places: list[Place], action: str) -> None:
        draft = self._draft
        if given := quantities_in(action, draft.start.time_unit):
            if "gain" not in given and not any(self._cell(place).gain for place in places):
                raise SettingsError("There is no path here yet, so give its gain too.")
            for i, j in places:
                draft.type_in(i, j, given)
            return
        if action.isalpha() and action.lower() != "zero":
            raise SettingsError(f"'{action}' is not known. After the colon may stand: {_ACTIONS}.")
        dynamics = TransferFunction(gain=0.0)
        if action.lower() != "zero":
            typed = parse_model(action)
            if typed.shape != (1, 1):
                raise SettingsError("A cell takes one transfer function. Write its decimals with a point.")
            dynamics = typed.element(0, 0)
        for i, j in places:
            draft.put(i, j, Cell("", "", dynamics, source="typed" if dynamics.gain else "absent"))

    def _take(self, places: list[Place], which: str) -> None:
        count = len(self._others)
        if not count:
            raise SettingsError("There is no other fit to take it from. Choose one among the `others`.")
        if not ((which.isdecimal() and 1 <= int(which) <= count) or (not which and count == 1)):
            raise SettingsError(
                f"After 'from' must stand the number of another fit. There is {counted(count, 'other')}."
            )
        theirs = self._draft.aligned(self._others[int(which or 1) - 1], self._draft.start.time_unit)
        found = {(i, j): cell for i, j in places if (cell := theirs[i][j])}
        if not found:
            raise SettingsError(
                f"That fit has no cell {self._named(places)}. Cells are matched by their signals' names."
            )
        for (i, j), cell in found.items():
            self._draft.put(i, j, replace(cell, is_locked=False))

    def _refit(self, places: list[Place], words: Sequence[str], is_one: bool) -> None:
        """A path that was ruled out stays so, unless it is named alone."""
        places = [place for place in places if is_one or self._cell(place).source != "absent"]
        for i, row in itertools.groupby(places, key=lambda place: place[0]):
            wanted = [j for _, j in row]
            cells, remarks = refitted(self._draft, i, wanted, [word.strip(",") for word in words], self._data)
            for j, cell in cells.items():
                self._draft.put(i, j, cell)
            self.notices += remarks
            if still := listed(self._draft.inputs[j].name for j in wanted if j not in cells):
                self.notices.append(
                    note("not-refitted", f"The record shows no move of {still}, which was not refitted.")
                )

    def _forget_mending(self, changed: set[Place], with_new_gain: set[Place]) -> None:
        """A later edit of a gain overrules the pairs that it is part of."""
        self._aims = [aim for aim in self._aims if with_new_gain.isdisjoint(aim.places)]
        for place in changed:
            self._unmended.pop(place, None)

    def _cells_before_mending(self) -> list[list[Cell]]:
        cells = [list(row) for row in self._draft.cells]
        for (i, j), cell in self._unmended.items():
            cells[i][j] = cell
        return cells

    def _mend(self, block: CellBlock, is_separated: bool) -> None:
        """All pairs so far are solved for together, from the gains as they were, so that none undoes another."""
        draft = self._draft
        columns = block.columns
        if len(columns) > 2:
            columns = [j for j in columns if not draft.inputs[j].is_disturbance]
        if min(len(block.rows), len(columns)) < 2:
            raise SettingsError("Name two MVs and two CVs or more, as in 'MV 1, MV 2 -> CV 1, CV 2'.")
        cells = self._cells_before_mending()
        gains = steady_gains(cells)
        rows, columns = sorted(block.rows), sorted(columns)
        if not is_separated:
            # A signal with no path in the block is in proportion to any other already.
            rows = [i for i in rows if gains[i, columns].any()]
            columns = [j for j in columns if gains[rows, j].any()]
        aims = [
            PairAim(cvs, mvs)
            for cvs in itertools.combinations(rows, 2)
            for mvs in itertools.combinations(columns, 2)
            # All are in proportion once each is to the first.
            if is_separated or (cvs[0], mvs[0]) == (rows[0], columns[0])
        ]
        ratios = {aim: log_ratio(gains, aim) for aim in aims}
        if is_separated:
            aims = [self._apart(aim, ratio) for aim, ratio in ratios.items() if ratio is not None]
        elif impossible := [aim for aim, ratio in ratios.items() if ratio is None]:
            raise SettingsError(f"{self._named(impossible[0].places)} cannot be collinear, with their zeros or signs.")
        replaced = {(aim.cvs, aim.mvs) for aim in aims}
        self._aims = [aim for aim in self._aims if (aim.cvs, aim.mvs) not in replaced] + aims
        factors = least_change(cells, self._aims)
        for i, j in factors.keys() | self._unmended.keys():
            self._unmended[i, j] = cells[i][j]
            draft.cells[i][j] = cells[i][j].adjusted(factors[i, j]) if (i, j) in factors else cells[i][j]

    def _apart(self, aim: PairAim, ratio: float) -> PairAim:
        """On the side where the gains already lie."""
        if abs(ratio) <= EXACT:
            raise SettingsError(
                f"{self._named(aim.places)} are exactly collinear, so nothing says which way to part them. Edit a gain."
            )
        errors = [self._cell(place).gain_error for place in aim.places]
        shares = [(error or 0.0) / self._cell(place).gain for error, place in zip(errors, aim.places, strict=True)]
        if abs(ratio) < min(math.hypot(*shares), clear_gap(self._threshold)):
            text = (
                f"{self._named(aim.places)} were parted, although their intervals do not say which way. If the plant "
                "lies the other way, the controller will push these MVs the wrong way. Test them again."
            )
            self.notices.append(warning("parted-on-a-guess", text))
        return aim._replace(least_gap=math.copysign(clear_gap(self._threshold), ratio))

    def _about_mended_cells(self) -> list[str]:
        changes, beyond = [], []
        for place, old in sorted(self._unmended.items()):
            change = self._cell(place).gain - old.gain
            if change:
                changes.append(f"{old.name} by {100 * change / old.gain:+.2g} %")
            if old.gain_error is not None and abs(change) > (1 + 1e-6) * old.gain_error:
                beyond.append(place)
        found: list[str] = []
        if changes:
            found.append(note("gains-adjusted", f"To mend collinear pairs, gains were changed: {listed(changes, 12)}."))
        if beyond:
            text = (
                f"Mending took the gain of {self._named(beyond)} outside its interval, since no smaller change would "
                "do. The evidence speaks against this edit."
            )
            found.append(warning("adjusted-beyond-interval", text))
        return found

    def _about_new_pairs(self) -> list[str]:
        draft = self._draft
        mvs = [j for j, input in enumerate(draft.inputs) if not input.is_disturbance]
        pairs = [
            f"{listed(draft.input_names[j] for j in pair.mvs)} in {listed(draft.cv_names[i] for i in pair.cvs)}"
            for pair in newly_near(self._cells_before_mending(), draft.cells, mvs, self._threshold)
        ]
        if not pairs:
            return []
        text = f"Mending made {counted(len(pairs), 'other pair')} nearly collinear, such as {pairs[0]}. Mend those too."
        return [warning("new-collinear-pair", text)]
