"""Arming, tags, security and the read-only trend."""

import hashlib
import logging
import threading

import numpy as np
import pytest
from plant_servers import HOST, PASSWORD, START, free_port, secure_rig, wait_for

from plantloop.core.errors import PlantloopError
from plantloop.live.experiments.plan import Plan
from plantloop.live.links.connection import Connection, UntrustedCertificate, wired
from plantloop.live.links.link import LinkError
from plantloop.live.links.modbus_tags import ModbusTag
from plantloop.live.links.protocols import PROTOCOLS
from plantloop.live.observer import Observer
from plantloop.live.runner import run_test
from plantloop.live.safety.arming import plan_writes
from plantloop.live.safety.settings import Safety
from plantloop.live.safety.stopping import Stop
from plantloop.live.session import live_test
from plantloop.live.station.trend import record_trend

LIMITS = {"pv_min": 40, "pv_max": 100, "max_duration": 60, "sample_time": 0.005}


def attempt(rig, **changes):
    usual = {rig.protocol: rig.address, "pv": rig.pv_tag, "out": rig.out_tag, "height": 5, "timeout": 20}
    return live_test(**usual | LIMITS | changes)


def link_to(rig, **settings):
    return Connection(protocol=rig.protocol, address=rig.address, timeout=20, **settings).link()


def test_unarmed_shows_the_writes_and_writes_nothing(rig, tmp_path):
    writes = attempt(rig, height_down=10, heartbeat_tag=rig.beat_tag, record=tmp_path / "record.csv")
    (loop,) = writes.loops
    assert (loop.start, loop.output_min, loop.output_max, loop.safe) == (50, 40, 55, 50)
    assert rig.out_tag in str(writes)
    assert rig.beat_tag in str(writes)
    assert ("no security" in str(writes)) == (rig.protocol == "opcua")
    assert rig.writes == rig.beats == []
    assert not list(tmp_path.iterdir())


def test_a_link_is_read_only_until_armed(rig):
    with link_to(rig) as link:
        with pytest.raises(LinkError, match="read-only"):
            link.write(rig.out_tag, 1)
        with pytest.raises(PlantloopError, match="not armed"):
            run_test(link, wired([rig.pv_tag], [rig.out_tag]), Plan(), Safety(**LIMITS))
    assert rig.writes == []


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"pv_max": None}, "needs measurement limits"),
        ({"max_duration": None}, "needs a longest duration"),
        ({"pv_max": 60}, "already outside"),
        ({"pv_min": 100, "pv_max": 40}, "lower and then the higher"),
        ({"output_min": 47, "output_max": 60}, "Lower the height"),
        ({"output_min": 0, "output_max": 40}, "already outside"),
        ({"output_min": 40, "output_max": 60, "safe_output": 0}, "safe output of 0 is outside"),
        ({"target": 120}, "not within the measurement limits"),
        ({"mode_tag": "MODE", "manual_value": "1"}, "not in manual"),
        ({"heartbeat_tag": "OUT"}, "same place"),
        ({"out": "WHOLE", "height": 0.01}, "too small"),
        ({"out": "WHOLE", "height": 40_000}, "int16"),
        ({"record": "no/such/folder.csv"}, "Cannot write"),
        ({"hieght": 2}, "no setting 'hieght'"),
        ({"arm": "no"}, "True or False"),
    ],
)
def test_refusals_write_nothing(rig, changes, words):
    tags = {"MODE": rig.mode_tag, "OUT": rig.out_tag, "WHOLE": rig.whole_out_tag}
    with pytest.raises(PlantloopError, match=words):
        attempt(rig, **{"arm": True} | {name: tags.get(value, value) for name, value in changes.items()})
    assert rig.writes == []


def test_a_test_is_refused_if_the_output_moved_after_it_was_shown(rig):
    with link_to(rig) as link:
        test = link, wired([rig.pv_tag], [rig.out_tag]), Plan(), Safety(**LIMITS)
        seen = plan_writes(*test)
        rig.output = 51.0
        with pytest.raises(LinkError, match="has moved from 50 to 51"):
            run_test(*test, arm=seen)
    assert rig.writes == []


def test_two_tests_cannot_share_an_output(modbus):
    stop = Stop()
    first = threading.Thread(target=attempt, args=(modbus,), kwargs={"arm": True, "stop": stop, "cycles": 1000})
    first.start()
    try:
        wait_for(lambda: modbus.writes)
        with pytest.raises(LinkError, match="Another test"):
            attempt(modbus, arm=True)
    finally:
        stop.request()
        first.join()
    assert modbus.output == START


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_nobody_listening(protocol):
    with pytest.raises(LinkError, match="Cannot connect"):
        live_test(**{protocol: f"{HOST}:{free_port()}"}, pv="holding:0", out="holding:1")


@pytest.mark.parametrize("address", ["", "http://127.0.0.1", "127.0.0.1:port", "127.0.0.1:99999", "502", "a b:1"])
def test_bad_addresses(address):
    with pytest.raises(PlantloopError, match="HOST:PORT"):
        Connection(address=address).endpoint()


def test_trend_goes_on_through_a_lost_link_and_writes_nothing(rig):
    stop = Stop()

    class Script(Observer):
        was_lost = False

        def row(self, row):
            if np.isnan(row[1]):
                self.was_lost, rig.is_cut = True, False
            elif self.was_lost:
                stop.request()
            elif row[0] > 0.1:
                rig.cut()

    with link_to(rig) as link:
        recording = record_trend(link, wired([rig.pv_tag], [rig.out_tag]), 0.02, stop, observers=[Script()])
    assert recording["PV"][[0, -1]] == pytest.approx(70, abs=0.1)
    assert np.isnan(recording["PV"][-2])
    assert "bad or unreadable sample" in recording.warnings[0]
    assert rig.writes == []


def test_browsing_types_and_units(opcua):
    with link_to(opcua) as link:
        (unit,) = (entry for entry in link.browse() if entry.name == "Unit")
        assert ("PV", "ns=2;s=PV", True) in link.browse(unit.tag)
        assert (link.storage(opcua.out_tag).kind, link.storage(opcua.out_tag).unit) == ("float32", "%")
        assert link.read(["nsu=urn:rig;s=OP"])[0].value == START


@pytest.mark.parametrize(
    ("tag", "words"),
    [
        ("PV", "not a node id"),
        ("ns=x;i=1", "not a node id"),
        ("ns=2;s=Nope", "no variable"),
        ("ns=2;s=Unit", "no variable"),
        ("ns=2;s=ModeName", "single number"),
    ],
)
def test_bad_node_ids(opcua, tag, words):
    with pytest.raises(PlantloopError, match=words):
        attempt(opcua, pv=tag)


def test_a_mode_in_words_and_a_heartbeat_bit(opcua):
    tags = {"mode_tag": "ns=2;s=ModeName", "manual_value": "man", "heartbeat_tag": "ns=2;s=Pulse"}
    attempt(opcua, arm=True, max_duration=1.0, sample_time=0.5, heartbeat_period=0.05, **tags)
    assert opcua.beats[:3] == [True, False, True]


@pytest.mark.parametrize(
    ("tag", "value", "registers"),
    [
        ("holding:0", 65535, [0xFFFF]),
        ("input:0:int16", -2, [0xFFFE]),
        ("holding:0:float32", 1.5, [0x3FC0, 0]),
        ("holding:0:float32:low-first", 1.5, [0, 0x3FC0]),
        ("holding:0:int32", -65536, [0xFFFF, 0]),
        ("HOLDING:0:uint32:low-first", 0x12345678, [0x5678, 0x1234]),
        ("holding:0:scale=0.1:offset=-50", 0.3, [503]),
    ],
)
def test_modbus_numbers(tag, value, registers):
    assert ModbusTag.parse(tag).encode(value) == registers
    assert ModbusTag.parse(tag).decode(registers) == pytest.approx(value)


@pytest.mark.parametrize(
    "tag",
    [
        "10",
        "holding",
        "holding:-1",
        "holding:400001",
        "holding:65535:int32",
        "holding:1:real",
        "holding:1:scale=0",
        "coil:1:int16",
    ],
)
def test_bad_modbus_tags(tag):
    with pytest.raises(PlantloopError, match=tag):
        ModbusTag.parse(tag)


def test_modbus_word_order_unit_and_addresses(modbus):
    with link_to(modbus, word_order="low-first") as link:
        link.unlocked = frozenset(["holding:4:float32"])
        link.write("holding:4:float32", 51.25)
        assert modbus.output == link.read(["holding:0:float32:high-first"])[0].value == 51.25
    for changes, words in [
        ({"pv": "input:500"}, "no such address"),
        ({"out": "input:5"}, "only be read"),
        ({"pv": "holding:1"}, "overlap"),
        ({"unit_id": 9}, "Modbus exception"),
    ]:
        with pytest.raises(PlantloopError, match=words):
            attempt(modbus, **changes)


@pytest.fixture(scope="module")
def secure(tmp_path_factory):
    rig = secure_rig(tmp_path_factory.mktemp("server"))
    yield rig
    rig.close()


def test_a_certificate_must_be_trusted_once(secure):
    login = {"user": "ada", "password": PASSWORD}
    with pytest.raises(UntrustedCertificate, match="not trusted yet") as refusal:
        attempt(secure, **login)
    assert refusal.value.fingerprint == hashlib.sha256(secure.certificate.read_bytes()).hexdigest()
    with pytest.raises(UntrustedCertificate, match="NOT THE ONE"):
        attempt(secure, trust="0" * 64, **login)
    assert "security" not in str(attempt(secure, trust=refusal.value.fingerprint, **login))
    assert attempt(secure, **login).loops[0].start == START
    with pytest.raises(LinkError, match="no insecure connection"):
        attempt(secure, security="none", **login)


def test_a_password_is_checked_and_is_kept_nowhere(secure, tmp_path, monkeypatch, caplog):
    caplog.set_level(logging.DEBUG)
    trust = {"trust": str(secure.certificate)}
    with pytest.raises(LinkError, match="does not admit the user 'ada'"):
        attempt(secure, user="ada", password="wrong", **trust)
    with pytest.raises(LinkError, match="anonymous"):
        attempt(secure, **trust)
    with pytest.raises(PlantloopError, match="must not hold") as refusal:
        attempt(secure, opcua=secure.address.replace("//", f"//ada:{PASSWORD}@"))
    monkeypatch.setenv("PLANTLOOP_PASSWORD", PASSWORD)
    recording = attempt(secure, user="ada", arm=True, cycles=2, record=tmp_path / "record.csv", **trust)
    assert (recording.ending, secure.output, max(secure.writes)) == ("finished", START, START + 5)
    files = [path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()]
    assert len(files) >= 4
    assert not any(PASSWORD.encode() in content for content in files)
    assert PASSWORD not in caplog.text + str(refusal.value) + str(recording.model_dump())


@pytest.mark.parametrize("asked", [{"security": "encrypt"}, {"trust": "0" * 64}, {"user": "ada", "password": PASSWORD}])
def test_security_that_was_expected_is_never_dropped(opcua, asked):
    with pytest.raises(LinkError, match="offers no"):
        attempt(opcua, **asked)
