"""What stands in for a stored result whose evidence this version cannot read."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

from plantloop.blocks.diagram import Diagram
from plantloop.core.errors import ProjectError
from plantloop.core.notices import Grade
from plantloop.core.numbers import TimeUnit, show
from plantloop.core.presentation import Presentation, Table
from plantloop.core.result import Result
from plantloop.data.dataset import Dataset
from plantloop.methods import Kind
from plantloop.models.any_model import AnyModel
from plantloop.models.model import Model
from plantloop.models.result import ModelResult

# The type of `Result.product` for each kind of method that has its product stored.
PRODUCT_TYPES: dict[Kind, Any] = {
    "data": Dataset,
    "model": AnyModel,
    "controller": Diagram,
}
VERDICT = "Only a summary of this result can be read. It must be recomputed to be drawn again (F5 in the window)."


class NotInSummary(ProjectError, AttributeError):
    """A program asked a summary for what only the whole result has."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.name = name

    def __str__(self) -> str:
        return f"Only a summary of this stored result can be read, and it has no '{self.name}'. Run the project."


class Summary(Result):
    """A result's figures, notices, grade and product, as they were saved.

    `evidence` is the content that could not be read, kept to be saved again, and `reason` says what was wrong with it.
    """

    title = "Stored summary"

    stored_figures: dict[str, float]
    stored_grade: Grade | None
    stored_product: Any
    evidence: dict[str, Any]
    reason: str

    @property
    def grade(self) -> Grade | None:
        return self.stored_grade

    @property
    def product(self) -> Any:
        if self.stored_product is None:
            raise NotInSummary("product")
        return self.stored_product

    def figures(self) -> dict[str, float]:
        return dict(self.stored_figures)

    def present(self, time: TimeUnit) -> Presentation:
        if self.grade == "unusable":
            # The figures of an unusable design include its settings, which must not reach a plant.
            return Presentation(f"{VERDICT} It was graded unusable.", "bad")
        rows = tuple((name, show(value)) for name, value in self.stored_figures.items())
        note = f"Times are in seconds, and nothing is in a vendor's form. The rest was not read: {self.reason}"
        table = Table("Stored figures", ("Figure", "Value"), rows, note=note)
        return Presentation(VERDICT, "caution", tables=(table,))

    if not TYPE_CHECKING:  # A type checker would otherwise accept any attribute.

        def __getattr__(self, name: str) -> Any:
            if name.startswith("_"):
                return super().__getattr__(name)
            raise NotInSummary(name)


class DataSummary(Summary, Dataset):
    """It is still a record, and goes wherever one does."""

    def present(self, time: TimeUnit) -> Presentation:
        record = self.product.present(time)
        return replace(super().present(time), highlights=record.highlights, charts=record.charts)


class ModelSummary(Summary, ModelResult):
    """It still has its `model`, and goes wherever a fit does."""

    @property
    def grade(self) -> Grade:
        return self.model.grade


def summary_of(product: Any, **parts: Any) -> Summary:
    if isinstance(product, Dataset):
        return DataSummary(**product.field_values() | parts, stored_product=product)
    if isinstance(product, Model):
        return ModelSummary(model=product, stored_product=product, **parts)
    return Summary(stored_product=product, **parts)
