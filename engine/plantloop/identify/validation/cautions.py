"""Reasons not to trust a fitted model, which it then carries with it, and the grade that they add up to.

A right model has a poor free run if the load drifts. So a model with a noise filter is judged by what the record says
of its paths: whether they stand out, how closely they are fixed, and whether the residuals still hold part of them.
"""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from plantloop.analysis.responses import Responses
from plantloop.analysis.variation import Variation
from plantloop.core.notices import Grade, Notice, as_notice, note, warning
from plantloop.core.numbers import listed
from plantloop.core.values import Floats
from plantloop.identify.absence import largest_hidden_effect
from plantloop.identify.record import Record
from plantloop.identify.search import SearchOutcome
from plantloop.identify.validation.quality import GOOD_FIT, NO_FIT, POOR_FIT
from plantloop.identify.validation.recurrent_run import diverges_nearby
from plantloop.identify.validation.residuals import ResidualTests
from plantloop.models.model import Channel
from plantloop.models.recurrent.model import RecurrentModel
from plantloop.simulation.sampled import creep_radius

# With a caution of one of these codes nothing may be designed on the model. Any other caution makes it rough.
_GRAVE = ("no-response", "unknown-sign")
# A response is fixed if its interval is within this share of it. Its first moments may be looser by the second factor.
_FIXED = 0.3
_LOOSER_EARLY = 0.6
# A path hardly matters if it cannot cause this share of its output's spread.
_SMALL_EFFECT = 0.05
_SMALL_HIDDEN_EFFECT = 0.1
# A step response that ends below this share of the gain is still a ramp, and says more than the gain does.
_STILL_RAMPING = 1 / 3
# Shares of a step response's peak. A slow mode that is wrong can dwarf the true response, so the sign looks lower.
_MAIN_PART = 1 / 3
_ANY_PART = 0.05
# In half intervals. The best of many candidates can clear its own interval by chance, but hardly twice over.
_BEYOND_CHANCE = 2.0
# On many rows a trifling correlation is significant too, so it must also be this large.
_RARE = 0.001
_CORRELATED = 0.1
# A curve matters to a linear design once its least slope is below this share of its greatest.
_VARYING_GAIN = 0.5
# Its slopes are taken between every tenth point, and not at its ends, which few rows reach.
_CURVE_POINTS = slice(10, -10, 10)
_MOST_ROWS = 20_000


def grade_of(cautions: Iterable[str]) -> Grade:
    codes = [as_notice(caution).code for caution in cautions]
    if any(code in _GRAVE for code in codes):
        return "unusable"
    return "rough" if codes else "good"


@dataclass(frozen=True)
class PathEvidence:
    """What a record says of each path. `errors` are those of the free run, and arrays are outputs by inputs.

    The fit was told the paths that are `given`, as pairs of output and input, so the record need not fix them.
    """

    shown: Responses
    record: Record
    errors: Floats
    given: Collection[tuple[int, int]] = ()

    @property
    def is_given(self) -> NDArray[np.bool_]:
        rows, columns = self._peaks.shape
        return np.array([[(i, j) in self.given for j in range(columns)] for i in range(rows)])

    @cached_property
    def _peaks(self) -> Floats:
        return np.asarray(np.abs(self.shown.step.value).max(axis=2))

    @cached_property
    def _ramps(self) -> NDArray[np.bool_]:
        return np.asarray(self._peaks < _STILL_RAMPING * np.abs(self.shown.gain.value))

    @property
    def is_left_out(self) -> NDArray[np.bool_]:
        return np.asarray(self._peaks == 0)

    def _clearest(self, least_share: float) -> Floats:
        """The step response in half intervals, with its sign, where it stands out most at that share of its peak."""
        step = self.shown.step
        is_large = np.abs(step.value) > least_share * self._peaks[..., None]
        ratios = np.nan_to_num(np.where(is_large, step.value / (step.width + 1e-150), 0))
        return np.asarray(np.take_along_axis(ratios, np.abs(ratios).argmax(axis=2, keepdims=True), 2)[..., 0])

    @property
    def prominence(self) -> Floats:
        return np.abs(self._clearest(_MAIN_PART))

    @cached_property
    def _final_error(self) -> Floats:
        """Half the interval of where the step response ends, as a share of it."""
        gain, step = self.shown.gain, self.shown.step
        with np.errstate(all="ignore"):
            return np.where(self._ramps, step.width[..., -1] / self._peaks, gain.width / np.abs(gain.value))

    @property
    def is_turned(self) -> NDArray[np.bool_]:
        """Whether the gain opposes the clearest part of the response, on evidence too weak for an inverse response."""
        gain, step = self.shown.gain.value, self.shown.step.value
        is_mostly_unseen = self._ramps & (np.abs(step[..., -1]) < self._peaks)
        is_unproven = ~(self._final_error < 1) | (gain * step[..., -1] < 0) | is_mostly_unseen
        return np.asarray((gain * self._clearest(_ANY_PART) < 0) & is_unproven & ~self.is_small)

    @property
    def is_small(self) -> NDArray[np.bool_]:
        """Whether the gain's interval is small beside the output's own movement, as a gain near zero needs."""
        effects = self.shown.gain.width * self.record.input_spreads
        return np.asarray(effects < _SMALL_EFFECT * self.record.output_spreads[:, None])

    @property
    def is_fixed(self) -> NDArray[np.bool_]:
        is_fixed_early = _LOOSER_EARLY * self.shown.step.width.max(axis=2) < _FIXED * self._peaks
        return np.asarray((self._final_error < _FIXED) & is_fixed_early)

    @cached_property
    def is_absent(self) -> NDArray[np.bool_]:
        """Whether a path is left out, and the record would have shown it if it mattered."""
        record = self.record
        absent = np.zeros(self._peaks.shape, dtype=bool)
        inputs = np.hstack([run.inputs for run in record.runs])[:, :_MOST_ROWS]
        # The plotted step responses last about six lags.
        lag = max(float(self.shown.time[-1]) / record.step / 6, 1.0)
        for i, j in np.argwhere(self.is_left_out & ~self.is_given):
            effect = largest_hidden_effect(self.errors[i, :_MOST_ROWS], inputs[j], inputs[~self.is_left_out[i]], lag)
            absent[i, j] = effect < _SMALL_HIDDEN_EFFECT * record.output_spreads[i]
        return absent

    def named(self, chosen: NDArray[np.bool_]) -> str:
        inputs, outputs = self.record.inputs, self.record.outputs
        return listed((f"{inputs[j].name} → {outputs[i].name}" for i, j in np.argwhere(chosen)), 8)


def _chosen(outputs: Sequence[Channel], chosen: Iterable[bool]) -> list[str]:
    return [output.name for output, is_chosen in zip(outputs, chosen, strict=True) if is_chosen]


def _named(outputs: Sequence[Channel], chosen: Iterable[bool]) -> str:
    return listed(_chosen(outputs, chosen))


def response_cautions(
    paths: PathEvidence, fits: Sequence[float], held_out_fits: Sequence[float] | None
) -> list[Notice]:
    """Whether the inputs explain anything. If only some outputs fail, the model may still serve for the others."""
    beats_mean = np.minimum(fits, held_out_fits or fits) >= NO_FIT
    responds = paths.prominence.max(axis=1) > np.where(beats_mean, 1.0, _BEYOND_CHANCE)
    if held_out_fits:
        # A model that foresees new rows has found a response, however loosely its parameters are fixed.
        responds |= beats_mean
    if silent := _named(paths.record.outputs, ~responds):
        finding = "No response stands out in" if beats_mean[~responds].any() else "No model beats the mean of"
        text = f"{finding} {silent}: the inputs do not explain it. Check the columns, or test with larger moves."
        code = "output-unexplained" if responds.any() else "no-response"
        return [warning(code, text).about(*_chosen(paths.record.outputs, ~responds))]
    if (paths.is_turned | paths.is_left_out).all():
        text = (
            "The record does not fix even the sign of the gain, as when a drift passes for a slow response. Fit a "
            "process model, or test with larger moves and hold each until the output settles."
        )
        return [warning("unknown-sign", text)]
    return []


def path_cautions(paths: PathEvidence) -> list[Notice]:
    found = []
    if loose := paths.named(paths.is_turned | ~(paths.is_left_out | paths.is_fixed | paths.is_small)):
        text = (
            f"The response of {loose} is uncertain: the record does not fix it within {100 * _FIXED:.0f} %. Test for "
            "longer, or with larger moves."
        )
        found.append(warning("path-uncertain", text))
    if unseen := paths.named(paths.is_left_out & ~(paths.is_absent | paths.is_given)):
        text = (
            f"No response stands out from the noise in {unseen}. It is taken as zero, which is uncertain: this test "
            "could have missed one that matters. Move that input on its own, further or for longer."
        )
        found.append(warning("path-unseen", text))
    return found


def path_notes(paths: PathEvidence) -> list[Notice]:
    absent = paths.named(paths.is_absent)
    return [note("path-absent", f"The record shows no response in {absent}, so it is taken as zero.")] if absent else []


def free_run_cautions(outputs: Sequence[Channel], fits: Sequence[float], record: str) -> list[Notice]:
    """Only for a model with no noise filter, which has nothing else to explain its errors by."""
    if not (poor := _named(outputs, (not fit >= POOR_FIT for fit in fits))):
        return []
    text = (
        f"The model follows {poor} poorly on {record} (fit {min(fits):.0f} %). If the load drifts, fit a process or "
        "Box-Jenkins model, which allows for that. Otherwise test with larger moves."
    )
    return [warning("poor-fit", text)]


def residual_cautions(
    outputs: Sequence[Channel], tests: ResidualTests, fits: Sequence[float], record: str
) -> list[Notice]:
    """What the model has missed cannot be more than its free run's error, so a good free run clears it."""
    is_missed = (np.array(tests.independence) < _RARE) & (tests.largest_correlations > _CORRELATED)
    if not (missed := _chosen(outputs, is_missed & ~(np.array(fits) >= GOOD_FIT))):
        return []
    text = (
        f"The model misses part of the inputs' effect on {listed(missed)}: on {record} its errors still follow the "
        "inputs. Try another structure or a higher order, or test over a narrower range if the plant is not linear."
    )
    return [warning("effect-missed", text).about(*missed)]


def curve_cautions(shown: Responses) -> list[Notice]:
    """A linear design sees only the slope at the operating point."""
    found = []
    for curve in shown.curves:
        slopes = np.diff(curve.y.value[_CURVE_POINTS]) / np.diff(curve.x[_CURVE_POINTS])
        if slopes.min() < _VARYING_GAIN * slopes.max():
            text = (
                f"The gain varies with {curve.channel.name}, from {slopes.min():.2g} to {slopes.max():.2g} times its "
                "mean, so a linear design holds only near the operating point. Check it where the gain is highest."
            )
            found.append(warning("gain-varies", text))
    return found


def recurrent_cautions(
    model: RecurrentModel, record: Record, variation: Variation | None, warnings: list[str]
) -> list[Notice]:
    found = []
    if diverges_nearby(model, record):
        text = (
            "The model can diverge: it runs away on moves only a quarter larger than the record's. Keep within the "
            "record's range, or fit a nonlinear state-space model with `units`, whose terms are bounded."
        )
        found.append(warning("can-diverge", text))
    elif model.network.multiplies_feedback:
        text = "The model feeds products of its own signals back, so it can diverge far beyond the fitted range."
        warnings.append(note("can-diverge-far-out", text))
    radii = np.abs(np.linalg.eigvals(model.a))
    integrates = any(path.integrators > 0 for row in model.all_elements() for path in row)
    if radii.max() > creep_radius(len(record.longest)) and not integrates:
        text = (
            "The model does not settle within the record, so its gain is a guess. If the plant integrates, fit a NARX "
            "or a process model with `behaviour='integrating'`."
        )
        found.append(warning("does-not-settle", text))
    if variation and (variation.changes_sign or variation.spreads["gain"] * _VARYING_GAIN > 1):
        advice = "A linear design holds only near the operating point. Check it where the gain is highest."
        found.append(warning("gain-varies", f"{variation.sentence} {advice}"))
    return found


def feedback_cautions(choice: SearchOutcome, record: Record, warnings: list[str]) -> list[Notice]:
    if not record.fed_back:
        return []
    names = listed(record.inputs[input].name for input in record.fed_back)
    if choice.may_be_biased:
        text = (
            f"{names} answers the outputs, as in a closed loop, and this model has no noise filter, so the "
            "disturbances that were fed back may bias it. Name the set point, or fit a Box-Jenkins or ARMAX model."
        )
        return [warning("feedback-bias", text)]
    remedy = "noise filter" if choice.estimate.models_noise else "use of the set point"
    text = f"{names} answers the outputs, so the record was taken as closed-loop. The fit's {remedy} allows for that."
    warnings.append(note("closed-loop", text))
    return []
