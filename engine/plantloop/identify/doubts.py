"""Reasons not to trust a fitted model, which it then carries with it."""

from collections.abc import Sequence

import numpy as np

from plantloop.analysis.responses import Responses
from plantloop.core.numbers import listed
from plantloop.identify.quality import NO_FIT, POOR_FIT
from plantloop.identify.record import Record
from plantloop.identify.search import Choice
from plantloop.models.linear import Model


def fit_doubts(model: Model, fits: Sequence[float], held_out_fits: Sequence[float] | None) -> list[str]:
    def named(worse_than: float, own: Sequence[float]) -> str:
        return listed(c.name for c, fit in zip(model.outputs, own, strict=True) if not fit >= worse_than)

    found = []
    if hopeless := named(NO_FIT, held_out_fits or fits):
        found.append(
            f"No model beats the mean of {hopeless}: the inputs do not explain it. Check the columns, or test with "
            "larger moves."
        )
    elif poor := named(POOR_FIT, fits):
        found.append(
            f"The model follows {poor} poorly (fit {min(fits):.0f} %), so do not rely on it or on settings from it."
        )
    return found


def gain_doubts(shown: Responses, record: Record) -> list[str]:
    gain, loose, absent = shown.gain, [], []
    effects = np.abs(shown.step.value).max(axis=2)
    for i, j in np.ndindex(gain.value.shape):
        path = f"{record.inputs[j].name} → {record.outputs[i].name}"
        # A gain near zero is known well enough if its interval is small beside the output's own movement.
        is_small = gain.width[i, j] * record.input_spreads[j] < 0.05 * record.output_spreads[i]
        ramps = abs(gain.value[i, j]) > 3 * effects[i, j]
        known = (
            shown.step.width[i, j, -1] / (effects[i, j] or 1)
            if ramps
            else gain.width[i, j] / (abs(gain.value[i, j]) or 1)
        )
        known = max(known, 0.6 * shown.step.width[i, j].max() / (effects[i, j] or 1))
        if not effects[i, j]:
            absent.append(path)
        elif not (known < 0.3 or is_small):
            loose.append(path)
    found = [
        f"The response of {listed(loose, 8)} is uncertain: the record does not fix it within 30 %. Test for "
        "longer, or with larger moves."
    ] * bool(loose)
    return found + [
        f"No response stands out from the noise in {listed(absent, 8)}. It is taken as zero, which is uncertain if "
        "the test was short or small."
    ] * bool(absent)


def curve_doubts(shown: Responses) -> list[str]:
    """A linear design sees only the slope at the operating point."""
    found = []
    for curve in shown.curves:
        slopes = np.diff(curve.y.value[10:-10:10]) / np.diff(curve.x[10:-10:10])
        if slopes.min() < 0.5 * slopes.max():
            found.append(
                f"The gain varies with {curve.channel.name}, from {slopes.min():.2g} to {slopes.max():.2g} times its "
                "mean, so a linear design holds only near the operating point."
            )
    return found


def feedback_doubts(choice: Choice, record: Record, warnings: list[str]) -> list[str]:
    if not record.fed_back:
        return []
    names = listed(record.inputs[input].name for input in record.fed_back)
    if choice.may_be_biased:
        return [
            f"{names} answers the outputs, as in a closed loop, and this model has no noise filter, so the "
            "disturbances "
            "that were fed back may bias it. Name the set point, or fit a Box-Jenkins or ARMAX model."
        ]
    remedy = "noise filter" if choice.estimate.models_noise else "use of the set point"
    warnings.append(
        f"{names} answers the outputs, so the record was taken as closed-loop. The fit's {remedy} allows for that."
    )
    return []
