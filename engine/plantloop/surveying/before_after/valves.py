"""Whether a valve stuck in one period and was free in the other.

A valve sticks if the record is far likelier behind a sticking stem than behind a free one (`valve_fits.py`). The other
record is then put to the same question, with the plant that was fitted and stems of about that band. Evidence is the
logarithm of the ratio of the two likelihoods. The search is local, and a regular hunt suits many pairs of stem and
plant, so the band is rough and the plant is not shown.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy

from plantloop.core.values import Floats
from plantloop.surveying.before_after.periods import Period
from plantloop.surveying.before_after.stems import FEWEST_TURNS, guess_stems
from plantloop.surveying.before_after.valve_fits import StemPlant, ValveRecord
from plantloop.surveying.stiction import StickingValve, count_turns

# A guess, in standard errors: one that is worth fitting, and a clear one. Only a stem that turns so seldom has cause to
# give a faint guess. In a regular cycle any stem keeps some time with the measurement.
_FAINT_GUESS = 2.0
_CLEAR_GUESS = 3.0
_CLEAR_GUESS_IF_CYCLING = 3.5
_FEW_TURNS = 16
_FEWEST_BLOCKS = 40
# One large upset can pass for a jump of the stem, so the piece of the record that gains most does not count.
_PIECES = 16

# The evidence that shows sticking. A cycle from upstream gives some too, if it is no pure sine.
_STICKS_IF_CLEAR = 3.0
_STICKS_IF_FAINT = 9.0
_STICKS_IF_CYCLING = 25.0
_SURELY_STICKS = 15.0
# The evidence for the same valve in the other period. The best of the stems gains about 5 by chance.
_STILL_STICKS = 7.0
_SURELY_FREE = -15.0
# A valve that matters keeps the output within so many of its bands from one turn to the next but one.
_MOST_BANDS = 3.5
# A valve with this share of the other's band is as good as free.
_SLIGHT_BAND = 0.4
# The free valve's error over the sticking one's: a clear fall, and the rise beyond which upsets would hide any stem.
_CLEAR_FALL = 0.55
_ROUGHEST = 2.2
# An error lingers if more than this share of it adds up on one side.
_LINGERING_SHARE = 0.5


class Sticking(NamedTuple):
    """The `plant` is in blocks of `block_time` seconds."""

    valve: StickingValve
    plant: StemPlant
    block_time: float
    is_sure: bool

    @property
    def band(self) -> float:
        return self.valve.band


def likeliest_sticking(period: Period, sign: float) -> Sticking | None:
    """If one is shown. `sign` is that of the plant's gain."""
    guesses = guess_stems(period, sign)
    if not guesses or guesses[0].evidence < (_CLEAR_GUESS_IF_CYCLING if period.cycle_time else _FAINT_GUESS):
        return None
    # A model with a lag and a dead time can use finer blocks than the guess did.
    block = guesses[0].block
    record = ValveRecord(period, sign, block // 2 if block > 2 else block)
    if len(record.rows) < _FEWEST_BLOCKS:
        return None
    plant, valve = record.fit_sticking(guesses)
    turns = count_turns(valve.stem(record.output))
    if turns < FEWEST_TURNS or _swing(record.output, turns) > _MOST_BANDS * valve.band:
        return None
    evidence = _evidence_without_best_piece(record.surprises(plant, valve), record.free_surprises(plant))
    is_clear = guesses[0].evidence >= _CLEAR_GUESS
    if is_clear:
        is_shown = evidence >= (_STICKS_IF_CYCLING if period.cycle_time else _STICKS_IF_CLEAR)
    else:
        is_shown = evidence >= _STICKS_IF_FAINT and turns <= _FEW_TURNS
    is_sure = is_clear and evidence >= _SURELY_STICKS
    return Sticking(valve, plant, record.block * period.step, is_sure) if is_shown else None


def is_mended(stuck: Period, sticking: Sticking, other: Period, in_other: Sticking | None, sign: float) -> bool:
    """Whether the `other` period rules out the valve that was found in the `stuck` one, and has none as bad."""
    error_ratio = other.mean_error / stuck.mean_error
    if error_ratio > _ROUGHEST or (in_other and in_other.band > _SLIGHT_BAND * sticking.band):
        return False
    evidence = _evidence_in(other, sticking, sign)
    if evidence < _SURELY_FREE and sticking.is_sure:
        return True
    # A quiet output would never have moved the stem, so both valves fit. But then the error would have lingered.
    return evidence < _STILL_STICKS and error_ratio < _CLEAR_FALL and _lingering(other) < _LINGERING_SHARE


def _evidence_in(period: Period, sticking: Sticking, sign: float) -> float:
    """That a valve like that one sticks in this period too. It is infinite if the period is too short to tell."""
    record = ValveRecord(period, sign, max(round(sticking.block_time / period.step), 1))
    if len(record.rows) < _FEWEST_BLOCKS:
        return math.inf
    effect, lag, dead_time = sticking.plant
    finer = sticking.block_time / (record.block * period.step)
    plant = StemPlant(effect * (1 + lag) / (1 + lag * finer), lag * finer, max((1 + dead_time) * finer - 1, 0.0))
    valve = record.best_valve(plant, sticking.valve)
    return _evidence(record.surprises(plant, valve), record.free_surprises(plant))


def _evidence(if_sticking: Floats, if_free: Floats) -> float:
    return len(if_free) * math.log(if_free.sum() / if_sticking.sum())


def _evidence_without_best_piece(if_sticking: Floats, if_free: Floats) -> float:
    pieces = np.array_split(np.arange(len(if_free)), _PIECES)
    return min(_evidence(np.delete(if_sticking, piece), np.delete(if_free, piece)) for piece in pieces)


def _swing(output: Floats, turns: int) -> float:
    """The output's usual range in the time of two turns."""
    rows = 2 * len(output) // (turns + 1)
    return float(np.median(scipy.ndimage.maximum_filter1d(output, rows) - scipy.ndimage.minimum_filter1d(output, rows)))


def _lingering(period: Period) -> float:
    """The share of the error that adds up on one side. Behind a stem that never moves, nothing brings it back."""
    return float(np.ptp(np.cumsum(period.error)) / np.abs(period.error).sum())
