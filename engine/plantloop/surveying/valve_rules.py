"""Weighing the signs of a sticking valve. The thresholds were set on the simulated site of `tests/untidy_sites.py`."""

from enum import IntEnum
from typing import NamedTuple

from plantloop.core.numbers import counted, show
from plantloop.surveying.valve_evidence import ValveEvidence
from plantloop.surveying.valve_model import FittedValve
from plantloop.surveying.valve_plot import PlotFit
from plantloop.surveying.valve_signs import CycleShape, SlipEvents
from plantloop.surveying.verdict import LoopVerdict

# The evidence at which a fitted valve is a hint, is shown, and is beyond doubt. The best of the stems gains about 3 by
# chance. In a regular cycle any stem keeps some time with the measurement, so it must gain so many times as much.
_HINT_EVIDENCE = 4.0
_SHOWN_EVIDENCE = 6.5
_SURE_EVIDENCE = 40.0
_IF_REGULAR = 3.0
# A measurement that the historian holds lags behind the one that the controller saw, which favours a stem too.
_IF_HELD = 1.2
# The output's past knows of readings between rows, so a linear prediction may beat a true stem, but not by more.
_LINEAR_LEAD = 60.0
_LINEAR_LEAD_IF_REGULAR = 30.0
# A valve must ignore this share of the output's moves. Below the second share it needs this evidence, since a small
# band can stand in for a fault of the plant's model. So can one that the output crosses in half a row.
_LEAST_IGNORED = 0.1
_MUCH_IGNORED = 0.3
# A stem that stands still ignores all of them. One that seems to ignore far more only stands in for a lag.
_MOST_IGNORED = 1.3
_EVIDENCE_IF_LITTLE = 22.0
_LEAST_MOVES = 0.5
# A valve that is to explain a regular cycle must reproduce this share of it from the output alone, and turn so
# often. One that turns less in any record must reproduce the third share, or else have this evidence.
_CYCLE_REPRODUCED = 0.25
_CYCLE_TURNS = 5
_FEW_TURNS_REPRODUCED = 0.25
_EVIDENCE_IF_DOUBTED = 11.0
# The model alone is only a hint below this evidence, or if the output crosses the band in fewer rows than this, as a
# quick loop's does after a step; unless the mean leg of the output's swings has at most this ripple.
_EVIDENCE_ALONE = 9.0
_MOVES_ALONE = 2.2
_RIPPLE_IN_SUPPORT = 0.15
# A lone hint of the model is worth a test only if it removes this share of the error.
_SHARE_WORTH_A_TEST = 0.05
# Where a free valve reproduces this share, only the finer fit counts.
_EXPLAINED_IF_FREE = 0.9

# Scores of slips. One of fewer grains than this may be only rounding.
_HINT_SLIPS = 2.5
_SHOWN_SLIPS = 4.0
_FEWEST_GRAINS = 2.5
# A sawtooth from upstream makes jumps too, but all one way. So many reversals also give a band.
_FEWEST_REVERSALS = 3

# The ripples of the mean leg and of a single one: for a hint, and for a square wave in the measurement itself.
_HINT_RIPPLES = (0.06, 0.25)
_SQUARE_RIPPLES = (0.07, 0.15)
_SINE_RIPPLE = 0.1
# In the PV-OP plot the band must be this share of the output's range, and leave this share of what a free valve leaves.
_WIDE_PLOT = 0.5
_LEFT_BY_STEM = 0.4
# Shares of the measurement's variance: the most that a sticking valve may leave, and the least that a free one must.
_HINT_LEFT = 0.35
_SHOWN_LEFT, _SHOWN_OPEN = 0.15, 0.5

# A jump is shown by this evidence. It is ruled out by less than the second, if the band is so many times the error of
# prediction, that error is at most so many times as large while the stem moves, and the stem turned so often.
_JUMP_EVIDENCE = 5.0
_NO_JUMP_EVIDENCE = 2.0
_CLEAR_BAND = 10.0
_SMOOTH = 1.2
_FEWEST_TURNS = 3
# A valve is taken to be free if no sign points to it although the output moved as much as such a model can show.
_FREE_IF_REPRODUCED = 0.6


class SignStrength(IntEnum):
    NONE = 0
    HINT = 1
    SHOWN = 2


class ValveSign(NamedTuple):
    strength: SignStrength
    text: str


class LoopSetting(NamedTuple):
    """What bears on the signs. `grain` is the step in which the measurement moves, if it often stands still.

    A band under `least_band` is no fault.
    """

    is_cycling: bool
    is_regular: bool
    follows_cycle: bool
    is_held: bool
    grain: float
    op_unit: str
    least_band: float


class ValveJudgement(NamedTuple):
    """`share` is that of the error of prediction that a sticking stem removes, and `signs` counts those for it."""

    verdict: LoopVerdict
    share: float | None
    signs: int


def judge_valve(evidence: ValveEvidence, setting: LoopSetting) -> ValveJudgement:
    """A valve sticks if one sign shows it, or if two hint at it, of which one is the model or the plot."""
    fits = [*evidence.fits[:1], *(fit for fit in evidence.fits[1:] if not _is_too_coarse(fit))]
    fit = max(fits, key=lambda fit: (_model_strength(fit, setting), fit.evidence), default=None)
    model = _model_sign(fit, evidence.shape, setting)
    events = _events_sign(evidence.events, setting)
    shape = _shape_sign(evidence.shape, setting)
    plot = _plot_sign(evidence.plot, setting)
    signs = sorted((model, events, shape, plot), key=lambda sign: -sign.strength)
    agreeing = sum(sign.strength > SignStrength.NONE for sign in signs)
    verdict = LoopVerdict(signs=tuple(sign.text for sign in signs if sign.text))
    index = fit.share if fit else None

    is_shown = signs[0].strength == SignStrength.SHOWN
    if not (is_shown or (agreeing > 1 and (model.strength or plot.strength))):
        is_exercised = fit and (setting.is_cycling or fit.reproduced_if_free >= _FREE_IF_REPRODUCED)
        if is_exercised and not agreeing:
            return ValveJudgement(verdict.replace(valve="free", sureness="likely"), index, 0)
        is_faint = bool(model.strength and index is not None and index < _SHARE_WORTH_A_TEST)
        return ValveJudgement(verdict.replace(is_suspect=agreeing > 0 and not is_faint), index, agreeing)

    trusted_fit = fit if model.strength else None
    is_beyond_doubt = trusted_fit is not None and trusted_fit.evidence_over_linear >= _SURE_EVIDENCE
    is_sure = is_beyond_doubt or (is_shown and agreeing > 1)
    verdict = verdict.replace(sureness="sure" if is_sure else "likely", band=_band(evidence, trusted_fit, events, plot))
    if trusted_fit and trusted_fit.jump_evidence >= _JUMP_EVIDENCE:
        verdict = verdict.replace(valve="stiction", slip=trusted_fit.valve.slip)
    elif events.strength or shape.strength:
        verdict = verdict.replace(valve="stiction")
    elif _is_backlash(evidence.fits):
        # A slip below the noise would look the same.
        verdict = verdict.replace(valve="backlash", sureness="likely")
    else:
        doubt = "The record does not show whether the stem jumps, so it may be backlash."
        verdict = verdict.replace(valve="stiction", sureness="likely", signs=(*verdict.signs, doubt))
    return ValveJudgement(verdict, index or 0.0, agreeing)


def _is_too_coarse(fit: FittedValve) -> bool:
    """If a quick plant answers set-point steps within a block, a stem that clips the output makes up for the delay."""
    return fit.reproduced_if_free >= _EXPLAINED_IF_FREE and fit.evidence_over_linear < _SURE_EVIDENCE


def _model_strength(fit: FittedValve, setting: LoopSetting) -> SignStrength:
    linear_lead = _LINEAR_LEAD_IF_REGULAR if setting.is_regular else _LINEAR_LEAD
    is_credible = fit.turns > 0 and fit.repeated_evidence > 0 and fit.evidence_over_linear > -linear_lead
    is_credible = is_credible and (fit.ignored <= _MOST_IGNORED or fit.evidence_over_linear >= _SURE_EVIDENCE)
    is_large = fit.ignored >= (_LEAST_IGNORED if fit.evidence >= _EVIDENCE_IF_LITTLE else _MUCH_IGNORED)
    is_large = is_large or fit.evidence_over_linear >= _SURE_EVIDENCE
    if not (is_credible and is_large and fit.band_in_moves >= _LEAST_MOVES and fit.valve.band >= setting.least_band):
        return SignStrength.NONE
    if setting.is_regular and (fit.reproduced < _CYCLE_REPRODUCED or fit.turns < _CYCLE_TURNS):
        return SignStrength.NONE
    evidence = fit.evidence / (_IF_REGULAR if setting.is_regular else 1) / (_IF_HELD if setting.is_held else 1)
    # A stem that seldom turns can mark the times of a few upsets, but then it does not reproduce the record.
    is_borne_out = fit.turns >= _CYCLE_TURNS or fit.reproduced >= max(fit.reproduced_if_free, _FEW_TURNS_REPRODUCED)
    if evidence >= (_SHOWN_EVIDENCE if is_borne_out else _EVIDENCE_IF_DOUBTED):
        return SignStrength.SHOWN
    return SignStrength.HINT if evidence >= _HINT_EVIDENCE else SignStrength.NONE


def _model_sign(fit: FittedValve | None, shape: CycleShape | None, setting: LoopSetting) -> ValveSign:
    if fit is None:
        return ValveSign(SignStrength.NONE, "")
    strength = _model_strength(fit, setting)
    if not strength:
        return ValveSign(strength, "No sticking valve predicts the measurement clearly better than a free one.")
    is_supported = shape is not None and shape.mean_ripple <= _RIPPLE_IN_SUPPORT
    is_slight = fit.evidence < _EVIDENCE_ALONE or fit.band_in_moves < _MOVES_ALONE
    if is_slight and not is_supported and fit.evidence_over_linear < _SURE_EVIDENCE:
        strength = SignStrength.HINT
    band = show(fit.valve.band, setting.op_unit, 2)
    better = f"{100 * fit.share:.0f} %"
    return ValveSign(strength, f"A valve that ignores {band} predicts the measurement {better} better than a free one.")


def _events_sign(events: SlipEvents | None, setting: LoopSetting) -> ValveSign:
    if events is None or events.score < _HINT_SLIPS or events.size < _FEWEST_GRAINS * setting.grain:
        return ValveSign(SignStrength.NONE, "")
    if max(events.travel, events.reversing_travel) < setting.least_band:
        return ValveSign(SignStrength.NONE, "")
    # A slow analyser stands still and jumps too.
    is_shown = events.score >= _SHOWN_SLIPS and events.reversals >= _FEWEST_REVERSALS and not setting.is_held
    text = (
        f"The measurement stood still {counted(events.slips, 'time')} while the output travelled about "
        f"{show(events.travel, setting.op_unit, 2)}, and then jumped that way."
    )
    return ValveSign(SignStrength.SHOWN if is_shown else SignStrength.HINT, text)


def _shape_sign(shape: CycleShape | None, setting: LoopSetting) -> ValveSign:
    # A set point can give a cycle any shape.
    if shape is None or setting.follows_cycle:
        return ValveSign(SignStrength.NONE, "")

    def is_within(mean_ripple: float, usual_ripple: float) -> bool:
        return shape.mean_ripple <= mean_ripple and shape.usual_ripple <= usual_ripple

    swings = f"In {shape.legs} swings of the output"
    if not shape.lag_share and (is_within(*_SQUARE_RIPPLES) or is_within(*_HINT_RIPPLES)):
        strength = SignStrength.SHOWN if is_within(*_SQUARE_RIPPLES) else SignStrength.HINT
        return ValveSign(strength, f"{swings} the measurement is a square wave.")
    if is_within(*_HINT_RIPPLES):
        return ValveSign(SignStrength.HINT, f"{swings} the measurement turns at sharp corners, as after a jump.")
    is_rounded = setting.is_cycling and shape.mean_ripple >= _SINE_RIPPLE
    return ValveSign(SignStrength.NONE, "The cycle is rounded, with no sharp corners." if is_rounded else "")


def _plot_sign(plot: PlotFit | None, setting: LoopSetting) -> ValveSign:
    if plot is None or plot.band_share < _WIDE_PLOT or plot.band < setting.least_band:
        return ValveSign(SignStrength.NONE, "")
    if plot.left > _HINT_LEFT or plot.left > _LEFT_BY_STEM * plot.left_if_free:
        return ValveSign(SignStrength.NONE, "")
    is_shown = plot.left <= _SHOWN_LEFT and plot.left_if_free >= _SHOWN_OPEN
    text = (
        f"In the PV-OP plot the output runs about {show(plot.band, setting.op_unit, 2)} while the measurement stands "
        f"still: such a valve retraces {100 * (1 - plot.left):.0f} % of the plot, and a free one "
        f"{100 * (1 - plot.left_if_free):.0f} %."
    )
    return ValveSign(SignStrength.SHOWN if is_shown else SignStrength.HINT, text)


def _band(evidence: ValveEvidence, fit: FittedValve | None, events_sign: ValveSign, plot_sign: ValveSign) -> float:
    """The events measure it best. A fit tends to the least of the frictions that the valve met."""
    events = evidence.events
    if events and events_sign.strength and events.reversals >= _FEWEST_REVERSALS:
        return events.reversing_travel
    if evidence.plot and plot_sign.strength:
        return evidence.plot.band
    if fit:
        return fit.valve.band
    return evidence.shape.travel if evidence.shape else 0.0


def _is_backlash(fits: list[FittedValve]) -> bool:
    """Only if a jump would have shown, which the finer fit says best."""
    fine = fits[0]
    is_clear = fine.clarity >= _CLEAR_BAND and fine.turns >= _FEWEST_TURNS and fine.evidence >= _SHOWN_EVIDENCE
    return is_clear and fine.roughness <= _SMOOTH and fine.jump_evidence < _NO_JUMP_EVIDENCE
