"""Run all benchmarks, or those named. Each figure is a median, beside a yardstick from the same run."""

import os
import sys
import tempfile
from pathlib import Path

if __name__ == "__main__":
    sys.path.insert(0, str(Path(__file__).parents[1]))
    import control_design
    import identification
    import large_data
    import live
    import main_job
    import predictive
    import relay

    if sys.platform == "linux" and not os.environ.get("DISPLAY"):
        os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
    parts = [main_job.fits, main_job.start_up, main_job.slider, large_data.loading, large_data.panning]
    parts += [identification.estimators, identification.searches, identification.coverage]
    parts += [control_design.closed_loop, control_design.designs]
    parts += [relay.relay_loops, relay.relay_columns, live.sampling, live.long_test, live.runner]
    parts += [predictive.mpc_step, predictive.turbine_run]
    with tempfile.TemporaryDirectory() as home:
        os.environ["PLANTLOOP_HOME"] = home
        for part in parts:
            if part.__name__ in (sys.argv[1:] or [part.__name__]):
                part()
