"""The page that fits a structure's model, where there is only a record."""

from plantloop.core.numbers import counted
from plantloop.design.structures.settings import StructureSettings
from plantloop.project.graph import Project
from plantloop_gui.live_project import LiveProject
from plantloop_gui.wizards.wizard import Page


def needs_fit(project: Project, inputs: dict[str, list[str]], kind: type[StructureSettings]) -> bool:
    """Whether there is a record, and no model of it that suits the structure."""
    if "data" not in inputs:
        return False
    data = inputs["data"][0]
    for model in inputs.get("model", ()):
        is_fitted_to_it = data in {step.id for step in project.lineage(model)}
        is_used_with_it = any({model, data} <= set(step.sources) for step in project.steps)
        if (is_fitted_to_it or is_used_with_it) and kind.suits(project.result(model).product):
            return False
    return True


class StructureFitPage(Page):
    def __init__(self, draft: LiveProject, id: str, kind: type[StructureSettings]) -> None:
        super().__init__(draft, id, "fit-model", "Model", kind.signals_to_fit, ("inputs", "outputs"))
        self._kind = kind

    def with_step(self, project: Project, data: str) -> Project:
        record = project.result(data).product
        signals = {f"{role}s": [signal.name for signal in record.with_role(role)] for role in ("input", "output")}
        settings = signals | {"structure": "process"}
        return project.add(self.id, self.method, settings, inputs={"data": data}, name=project.unused_name("Model"))

    def obstacle(self) -> str:
        settings = self.draft.project.step(self.id).settings
        for side, least in zip(("output", "input"), self._kind.least_shape, strict=True):
            if len(settings.get(f"{side}s", ())) < least:
                return f"Tick at least {counted(least, side)}."
        return super().obstacle()


class LocalFitPage(Page):
    def __init__(self, draft: LiveProject, id: str, kind: type[StructureSettings]) -> None:
        super().__init__(draft, id, kind.fitted_by, "Local models", kind.signals_to_fit)
        self.offer_inputs()

    def with_step(self, project: Project, data: str) -> Project:
        return project.add(self.id, self.method, inputs={"data": data}, name=project.unused_name(self.title))
