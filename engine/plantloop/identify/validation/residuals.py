"""Whether a model's residuals are white, and whether they are independent of the inputs (Ljung, section 16.6)."""

from collections.abc import Sequence

import numpy as np
import scipy

from plantloop.core.presentation import Chart, Panel, Series, Table
from plantloop.core.values import Array, Floats, Value
from plantloop.identify.validation.covariance import autocorrelation
from plantloop.models.model import Channel

_LAGS = 25
_MOST_PANELS = 4
_MOST_ROWS = 50_000
_SIGNIFICANCE = 0.05
# Bartlett's formula for the variance of a correlation can come out near zero, so it is at least this many 1/N.
_LEAST_VARIANCE = 0.05


class ResidualTests(Value):
    """`own` has each output's autocorrelation from lag 1, and `cross` its correlation with each input from lag -L to L.

    Bands hold 95 % of the values at each lag. The p-values are Ljung and Box's for whiteness, and for independence
    Bonferroni's bound over all inputs and the lags at which the input came first.
    """

    own: Array
    own_band: float
    cross: Array
    cross_bands: Array
    whiteness: tuple[float, ...]
    independence: tuple[float, ...]

    @property
    def largest_correlations(self) -> Floats:
        """Each output's, over all inputs and the lags at which the input came first."""
        return np.asarray(np.abs(self.cross[..., self.own.shape[1] + 1 :]).max(axis=(1, 2)))

    def charts(self, inputs: Sequence[Channel], outputs: Sequence[Channel]) -> list[Chart]:
        lags = np.arange(1.0, self.own.shape[1] + 1)
        both = np.arange(-len(lags), len(lags) + 1.0)

        def bounds(x: Floats, size: float) -> list[Series]:
            return [Series("95 % bounds", x[[0, -1]], np.full(2, side * size), "reference") for side in (1, -1)]

        autocorrelations = [Series(output.name, lags, self.own[i], colour=i) for i, output in enumerate(outputs[:6])]
        panels = []
        for i, output in enumerate(outputs[:_MOST_PANELS]):
            # Each input has its own band, so each curve is drawn in units of it.
            curves = (
                Series(c.name, both, self.cross[i, j] / self.cross_bands[i, j], colour=j) for j, c in enumerate(inputs)
            )
            panels.append(Panel(f"{output.name}: correlation / bound", (*curves, *bounds(both, 1.0))))
        return [
            Chart(
                "Pattern in residuals",
                "Lag (samples)",
                (Panel("Autocorrelation of the residual", (*autocorrelations, *bounds(lags, self.own_band))),),
            ),
            Chart("Independence", "Samples from the input to the residual", tuple(panels)),
        ]

    def table(self, outputs: Sequence[Channel]) -> Table:
        def verdict(chance: float) -> str:
            outcome = "Passes" if chance >= _SIGNIFICANCE else "Fails"
            return f"{outcome} (p < 0.001)" if chance < 0.001 else f"{outcome} (p = {chance:.3f})"

        rows = zip(outputs, self.whiteness, self.independence, strict=True)
        note = (
            "If independence fails, the model has missed some of the inputs' effect. If only whiteness does, the noise "
            "is coloured, which matters little."
        )
        return Table(
            "Residual tests",
            ("Output", "White", "Independent of the inputs"),
            tuple((o.name, verdict(w), verdict(i)) for o, w, i in rows),
            note=note,
        )


def residual_tests(residuals: Floats, inputs: Floats) -> ResidualTests:
    """Signals are rows, side by side in time."""
    residuals, inputs = (_standardised(side[:, :_MOST_ROWS]) for side in (residuals, inputs))
    rows = residuals.shape[1]
    lags = max(min(_LAGS, rows // 5), 1)
    of_residuals, of_inputs = (
        np.array([autocorrelation(row, min(2 * lags, rows - 1)) for row in side]) for side in (residuals, inputs)
    )
    padded = np.zeros((len(residuals), rows + 2 * lags))
    padded[:, lags:-lags] = residuals
    cross = np.array([[np.correlate(residual, moves) for moves in inputs] for residual in padded]) / rows
    spreads = np.sqrt(np.maximum(2 * of_residuals @ of_inputs.T - 1, _LEAST_VARIANCE) / rows)
    tested = of_residuals[:, 1 : lags + 1]
    portmanteau = rows * (rows + 2) * np.sum(tested**2 / (rows - np.arange(1, lags + 1)), axis=1)
    worst = np.abs(cross[..., lags + 1 :] / spreads[..., None]).max(axis=(1, 2))
    return ResidualTests(
        own=tested,
        own_band=1.96 / np.sqrt(rows),
        cross=cross,
        cross_bands=1.96 * spreads,
        whiteness=tuple(scipy.special.chdtrc(lags, portmanteau)),
        independence=tuple(np.minimum(2 * lags * len(inputs) * scipy.special.ndtr(-worst), 1)),
    )


def _standardised(signals: Floats) -> Floats:
    centred = signals - signals.mean(axis=1, keepdims=True)
    spreads = centred.std(axis=1, keepdims=True)
    return np.asarray(centred / np.where(spreads > 0, spreads, np.inf))
