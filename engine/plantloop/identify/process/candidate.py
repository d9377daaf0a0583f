"""One structure's fit, and how well the record supports it."""

from dataclasses import dataclass
from functools import cached_property

from plantloop.identify.process.output_error import Solution
from plantloop.identify.process.structures import FirstOrder, Structure
from plantloop.identify.process.uncertainty import Uncertainty, uncertainty

# A richer account of a record must leave at most this share of the simpler one's error.
WORTHWHILE = 0.9
# This share wins even with loose parameters.
DECISIVE = 0.5
# An F statistic above this is not chance.
SIGNIFICANT = 10.0


@dataclass(frozen=True)
class Candidate:
    """`at_rest` is the same structure fitted from rest, kept where its initial state was hard to tell."""

    solution: Solution
    at_rest: "Candidate | None" = None

    @cached_property
    def uncertainty(self) -> Uncertainty:
        return uncertainty(self.solution)

    @property
    def structure(self) -> Structure:
        return self.solution.problem.structure

    @property
    def error(self) -> float:
        return self.solution.error

    @cached_property
    def is_determined(self) -> bool:
        """The gain is known within half, and the lags within a factor of two or so."""
        values, widths = self.solution.parameters, self.uncertainty.half_widths
        if not widths["gain"] < 0.5 * abs(values["gain"]):
            return False
        if self.structure.has_zero and not widths["zero_time_constant"] < abs(values["zero_time_constant"]):
            return False
        if isinstance(self.structure, FirstOrder) and values["time_constant"] < self.solution.problem.step:
            return True
        return bool((self.uncertainty.shape_half_widths < 0.7).all())

    @property
    def leaves_only_noise(self) -> bool:
        return self.solution.is_exact or self.uncertainty.independent_rows > len(self.solution.residual) / 3

    @property
    def mimics_drift(self) -> bool:
        """A lead that nearly cancels a very slow pole only adds a creep, which a few steps cannot tell from drift."""
        values, problem = self.solution.parameters, self.solution.problem
        lead = abs(values.get("zero_time_constant", 0.0))
        fast = values.get("second_time_constant", values.get("time_constant", lead))
        return not problem.keeps_moving and lead > max(0.5 * problem.duration, 5 * fast)

    def evidence_against(self, error: float) -> float:
        """An F statistic for this fit against one with the given error, counting only independent residuals."""
        return ((error / self.error) ** 2 - 1) * self.uncertainty.independent_rows
