import os
from pathlib import Path

import pytest
from hypothesis import settings

os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--require-data", action="store_true", help="fail a test of the shared data that would skip")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    is_skipped = report.skipped and not hasattr(report, "wasxfail")
    if is_skipped and "shared_data" in item.fixturenames and item.config.getoption("--require-data"):
        *_, reason = report.longrepr
        report.outcome, report.longrepr = "failed", f"--require-data forbids this test to skip. {reason}"
    return report


@pytest.fixture(scope="session", autouse=True)
def own_home(tmp_path_factory):
    """No test, nor a process that outlives one, may touch the real preferences and journals."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PLANTLOOP_HOME", str(tmp_path_factory.mktemp("home")))
        yield


@pytest.fixture(scope="session")
def shared_data():
    """The folder of other people's measurements, which is not part of the project."""
    folder = Path(os.environ.get("PLANTLOOP_DATA") or Path(__file__).parents[2] / "shared" / "data")
    if not folder.is_dir():
        pytest.skip("the public measurements are absent; set PLANTLOOP_DATA to their folder")
    return folder


@pytest.fixture
def one_thread():
    """For tests that call the engine's parts directly, on many small matrices."""
    from plantloop.core.threads import one_blas_thread

    with one_blas_thread():
        yield


@pytest.fixture
def closing_figures():
    """Without it pyplot would choose Qt, once a test of the window has run."""
    import matplotlib.pyplot as plt

    plt.switch_backend("agg")
    yield
    plt.close("all")
