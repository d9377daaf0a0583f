"""The method that estimates what an MPC saves."""

from plantloop.analysis.grading import model_notices
from plantloop.blocks.diagram import Diagram
from plantloop.core.errors import SettingsError
from plantloop.core.limits import refusing_when_exhausted
from plantloop.core.notices import note, worst_grade
from plantloop.core.threads import one_blas_thread
from plantloop.data.dataset import Dataset
from plantloop.design.mpc.benefit.by_record import against_record
from plantloop.design.mpc.benefit.by_runs import against_controller
from plantloop.design.mpc.benefit.result import Benefit
from plantloop.design.mpc.benefit.settings import PERIOD_NAMES, BenefitSettings
from plantloop.design.mpc.result import MpcDesign
from plantloop.models.model import Model


@refusing_when_exhausted()
def estimate_benefit(
    mpc: MpcDesign,
    settings: BenefitSettings,
    today: Diagram | None = None,
    model: Model | None = None,
    data: Dataset | None = None,
) -> Benefit:
    """saving = Σ cost (mean of the MV today - its mean with the MPC), for each `costs_per`.

    With `today`, both run on the `model`, and `data` has only what the schedule follows. Otherwise `data` is today's
    operation.
    """
    if not isinstance(mpc, MpcDesign):
        raise SettingsError("A benefit is estimated for the design of an MPC. Choose one, or recompute it.")
    if not any(mv.cost for mv in mpc.mvs):
        raise SettingsError("No MV has a cost, so there is nothing to save. Give the costs in the MPC's table of MVs.")
    if mpc.grade == "unusable":
        raise SettingsError("This MPC is unusable, so no benefit is claimed for it. Its own page says what to do.")
    with one_blas_thread():
        if today is not None:
            if model is None:
                raise SettingsError("Give the plant on which the MPC and today's controller are to run.")
            found = against_controller(mpc, today, model, settings, data)
            grade = worst_grade([mpc.model_grade, model.grade])
            found = found.replace(model_grade=grade, warnings=(*model_notices(model), *found.warnings))
            idle = ["margin", "spread", "tags"]
        elif data is not None:
            found = against_record(mpc, data, settings)
            idle = ["schedule", "duration", "noise"]
        else:
            raise SettingsError("Give today's controller, or a record of today's operation, to compare the MPC with.")
    titles = [str(BenefitSettings.model_fields[name].title) for name in idle if name in settings.changed()]
    notes = [note("idle-setting", f"These settings have no effect here: {', '.join(titles)}.")] if titles else []
    terms = (
        f"Each cost is that of one unit of its MV for {PERIOD_NAMES[settings.costs_per]}, at any level. "
        "Nothing else has a price: neither a CV's error, nor product that is off its limits, nor the project itself."
    )
    return found.replace(assumptions=(*found.assumptions, terms), warnings=(*found.warnings, *notes))
