"""Which steps a command acts on, given the one that is selected."""

from collections.abc import Iterator
from dataclasses import dataclass

from plantloop.design.pid.loop_result import LoopTuning
from plantloop.design.pid.vendor_export import Export
from plantloop.methods import Kind, Method, Port, Trait
from plantloop.models.model import Model
from plantloop.project.graph import Project
from plantloop.project.loops import card_id
from plantloop.project.step import Step


def has_trait(project: Project, id: str, trait: Trait) -> bool:
    if trait in ("equations", "recurrent"):
        # The last result stands in while a step is recomputed, so that lists of inputs hold still.
        outcome = project.last_outcome(id)
        product = outcome.result.product if outcome else None
        return isinstance(product, Model) and bool(
            product.recurrent if trait == "recurrent" else product.typed_equations
        )
    return trait in project.step(id).definition.traits


def suits(project: Project, id: str, port: Port) -> bool:
    return port.needs is None or has_trait(project, id, port.needs)


@dataclass(frozen=True)
class Selection:
    project: Project
    selected: str

    def subject(self, kind: Kind, trait: Trait | None = None) -> str | None:
        """The step that a command for this kind acts on: the selected one, or what it was made from, or the newest.

        There is none if that step has no current result, or lacks the trait.
        """
        id = self._nearest(kind) or next(reversed(self._computed(kind)), None)
        if id is None or self.project.status(id) != "ok":
            return None
        return id if trait is None or has_trait(self.project, id, trait) else None

    def equation_text(self) -> str | None:
        """The step with the text that the selected one comes from, even if that text has faults."""
        return next((step.id for step in self._lineage() if "equation-text" in step.definition.traits), None)

    def tuning(self) -> str | None:
        """The structure or the PID on a model that a change sheet would be about. For a card, its newest PID."""
        project = self.project
        if (design := self.subject("controller")) and project.step(design).definition.is_structure:
            return design
        id = self.subject("controller", "pid")
        if self.selected in project and project.step(self.selected).definition.kind == "loop":
            tunings = [step.id for step in project.dependents(self.selected) if "pid" in step.definition.traits]
            id = tunings[-1] if tunings and project.status(tunings[-1]) == "ok" else None
        return id if id and project.step(id).inputs.get("model") else None

    def proposal(self) -> tuple[str, Export] | None:
        """The card of the selected tuning, and the settings that it proposes, if those may be used."""
        project = self.project
        step = project.step(self.selected) if self.selected in project else None
        if not (step and step.method == "tune-loop" and "card" in step.inputs and project.status(step.id) == "ok"):
            return None
        result = project.result(step.id)
        if not (isinstance(result, LoopTuning) and result.export) or result.grade == "unusable":
            return None
        return step.inputs["card"][0], result.export

    def proposals(self) -> dict[str, Export]:
        """As `proposal`, by card; of a structure, one for each of its PIDs that has a card."""
        project = self.project
        step = project.step(self.selected) if self.selected in project else None
        if not (step and step.definition.is_structure and project.status(step.id) == "ok"):
            return dict(filter(None, [self.proposal()]))
        result = project.result(step.id)
        changes = getattr(result, "pid_changes", ()) if result.grade != "unusable" else ()
        return {card: change.new for change in changes for card in step.inputs.get(change.port, ())}

    def inputs_for(self, method: Method) -> dict[str, list[str]] | None:
        """What a new step of the method would be given, or None if the method does not apply."""
        inputs = {}
        for port in method.ports:
            if picked := self._picked(port):
                inputs[port.name] = picked
            elif not (port.optional or ("fits-first" in method.traits and self.subject("data"))):
                return None
        if "fits-first" in method.traits and "data" not in inputs and "model" not in inputs:
            inputs["data"] = [str(self.subject("data"))]
        return inputs

    def _picked(self, port: Port) -> list[str]:
        if port.pick == "alike":
            return self._alike_models()
        if port.pick == "unseen":
            id = self._unseen_record()
        elif port.pick == "loop":
            id = card_id(self.project, self.selected)
        elif port.pick == "selected":
            id = self.subject(port.kind, port.needs) if self._nearest(port.kind) else None
        else:
            id = None if port.optional else self.subject(port.kind, port.needs)
        return [id] if id else []

    def _lineage(self) -> Iterator[Step]:
        """The selected step and all that it was made from, nearest first."""
        ids = [self.selected] if self.selected in self.project else []
        for id in ids:
            step = self.project.step(id)
            yield step
            ids += [source for source in step.sources if source not in ids]

    def _nearest(self, kind: Kind) -> str | None:
        return next((step.id for step in self._lineage() if step.definition.kind == kind), None)

    def _computed(self, kind: Kind) -> list[str]:
        return [step.id for step in self.project.of_kind(kind) if self.project.status(step.id) == "ok"]

    def _alike_models(self) -> list[str]:
        model = self.subject("model")
        if model is None:
            return []
        shape = self.project.result(model).product.shape
        return [id for id in self._computed("model") if self.project.result(id).product.shape == shape]

    def _unseen_record(self) -> str | None:
        model = self.subject("model")
        if model is None:
            return None
        seen = {step.id for step in self.project.lineage(model)}
        records = [step.id for step in self.project.of_kind("data")]
        if unseen := [id for id in records if id not in seen]:
            return unseen[-1]
        return self.subject("data") or next(reversed(records), None)
