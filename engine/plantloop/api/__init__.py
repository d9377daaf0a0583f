"""The public functions, by subject: thin, forgiving wrappers over the same methods that the window runs.

`door` converts what a caller gives, and `signatures` offers each method's settings as keywords.
`plantloop.__all__` lists the names below.
"""

# ruff: noqa: F401

from plantloop.api.designs import (
    benefit,
    cascade,
    decouple,
    feedforward,
    invert_curves,
    mpc,
    open_controller,
    place,
    save_controller,
    selector,
)
from plantloop.api.equations import (
    fit_equations,
    linearising,
    lq_servo,
    operating_point,
    quasi_polynomial,
    run_equations,
    stability_region,
    zero_dynamics,
)
from plantloop.api.exports import export_controller, export_model
from plantloop.api.identification import estimate, fit, fit_relay, predict, spectrum, sweep
from plantloop.api.levels import level, smith
from plantloop.api.live_control import control
from plantloop.api.loops import closed_loop, margins, simulate, start_loop
from plantloop.api.matrices import matrix
from plantloop.api.models import (
    analyse,
    compare,
    convert,
    from_control,
    interaction,
    model,
    perturb,
    save_model,
    step_response,
    to_control,
    to_scipy,
)
from plantloop.api.planned_tests import plan_test, plant_test
from plantloop.api.plant_tests import read_settings, relay_test, revert_settings, write_settings
from plantloop.api.plots import bode_plot, nyquist_plot, pole_zero_plot, step_plot
from plantloop.api.projects import compute, open_project, save_project, write_change_sheet, write_report, write_script
from plantloop.api.ratio_and_split import ratio, split_range
from plantloop.api.records import prepare, read, save_data, select
from plantloop.api.schedules import local_models, schedule
from plantloop.api.surveys import before_after, loop_project, site_history, spreading, survey
from plantloop.api.tuning import from_vendor, to_vendor, tune, tune_ultimate
from plantloop.blocks.pid import Pid
from plantloop.core.errors import PlantloopError
from plantloop.data.dataset import Dataset
from plantloop.models.model import Model
from plantloop.project.graph import Project
