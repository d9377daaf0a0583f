import pytest
from guard_trials import Trial
from plc_servers import RIGS


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    """Journals and certificates go here, also those of commands that a test starts."""
    monkeypatch.setenv("PLANTLOOP_HOME", str(tmp_path / "home"))
    return tmp_path / "home"


@pytest.fixture(scope="module")
def servers():
    started = {}

    def get(protocol):
        if protocol not in started:
            started[protocol] = RIGS[protocol]()
        started[protocol].reset()
        return started[protocol]

    yield get
    for rig in started.values():
        rig.close()


@pytest.fixture(params=list(RIGS))
def rig(request, servers):
    return servers(request.param)


@pytest.fixture
def opcua(servers):
    return servers("opcua")


@pytest.fixture
def modbus(servers):
    return servers("modbus")


@pytest.fixture
def trial(rig, tmp_path):
    return Trial(rig, tmp_path)


@pytest.fixture
def trials(servers, tmp_path):
    for protocol in RIGS:
        (tmp_path / protocol).mkdir()
    return {protocol: Trial(servers(protocol), tmp_path / protocol) for protocol in RIGS}
