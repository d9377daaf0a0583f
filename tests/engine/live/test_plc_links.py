"""Siemens and Rockwell tags, against snap7's server and cpppo's simulator as they come."""

import json
import socket
import struct
import subprocess
import sys
import time

import psutil
import pytest
from cpppo.server.enip import client
from plant_servers import HOST, START, free_port, wait_for
from practice_loops import practice_plant, serving
from snap7.server import Server
from snap7.type import SrvArea

from plantloop.cli import main
from plantloop.core.errors import PlantloopError
from plantloop.live.links import logix, stream
from plantloop.live.links.connection import Connection
from plantloop.live.links.link import LinkError, LinkLost, WriteUnknown
from plantloop.live.links.logix_tags import LogixTag
from plantloop.live.links.protocols import PROTOCOLS
from plantloop.live.links.s7_tags import S7Tag
from plantloop.live.session import live_test

BOTH = ["s7", "logix"]


def link_to(protocol, address, *unlocked, **settings):
    link = Connection(protocol=protocol, address=address, **{"timeout": 20} | settings).link()
    link.unlocked = frozenset(unlocked)
    return link


def listening(process):
    """Every address on which it takes connections or datagrams."""
    found = process.net_connections("inet")
    return {tuple(end.laddr) for end in found if end.status == psutil.CONN_LISTEN or end.type == socket.SOCK_DGRAM}


@pytest.fixture
def requests(monkeypatch):
    sent, send = [], stream.Stream.sendall
    monkeypatch.setattr(stream.Stream, "sendall", lambda self, request: (sent.append(request), send(self, request)))
    return sent


@pytest.fixture(scope="module")
def siemens():
    server, port = Server(log=False), free_port()
    memory = {name: bytearray(32) for name in ("DB", "MK", "PE", "PA")}
    for name, data in memory.items():
        server.register_area(SrvArea[name], 7 if name == "DB" else 0, data)
    server.start_to(HOST, port)
    assert server.server_socket.getsockname() == (HOST, port)
    yield f"{HOST}:{port}", memory
    server.stop()


@pytest.fixture(scope="module")
def rockwell():
    port = free_port()
    tags = ["Program:Main.Loop.PV=REAL", "Flows=REAL[300]", "Status=DINT", "Run=BOOL", "Local:1:O.Ch0Data=INT"]
    command = [sys.executable, "-m", "cpppo.server.enip", "--no-udp", "--address", f"{HOST}:{port}"]
    with subprocess.Popen([*command, *tags, "Exact=LREAL", "Small=SINT", "Text=SSTRING"]) as process:
        try:
            wait_for(lambda: listening(psutil.Process(process.pid)))
            assert listening(psutil.Process(process.pid)) == {(HOST, port)}
            yield f"{HOST}:{port}"
        finally:
            process.kill()


@pytest.mark.parametrize(
    ("tag", "area", "start", "data", "value"),
    [
        ("DB7.DBD4:REAL", "DB", 4, "3fc00000", 1.5),
        ("%db7.dbd4 dint", "DB", 4, "ffff0000", -65536),
        ("DB7.DBX8.0:LREAL", "DB", 8, "3ff8000000000000", 1.5),
        ("DB7.DBW2", "DB", 2, "fffe", -2),
        ("DB7.DBW2:WORD", "DB", 2, "fffe", 65534),
        ("DB7.DBB1", "DB", 1, "c8", 200),
        ("%MD10", "MK", 10, "42480000", 50),
        ("%M3.0", "MK", 3, "01", 1),
        ("AW 6:scale=100/27648", "PA", 6, "3600", 50),
    ],
)
def test_s7_numbers_land_in_the_right_bytes(siemens, tag, area, start, data, value):
    address, memory = siemens
    memory[area][:] = bytes(32)
    with link_to("s7", address, tag) as link:
        link.write(tag, value)
        assert memory[area] == (bytes(start) + bytes.fromhex(data)).ljust(32, b"\0")
        assert link.read([tag])[0].value == value


def test_an_s7_bit_is_read_from_its_byte_and_written_alone(siemens, requests):
    address, memory = siemens
    memory["PE"][2] = 0b0010_0000
    with link_to("s7", address, "DB7.DBX3.5") as link:
        assert [reading.value for reading in link.read(["%I2.4", "E2.5", "%I2.6"])] == [0, 1, 0]
        link.write("DB7.DBX3.5", 1)
    # One item of the size BIT in DB 7, at bit 29; then its one bit of data.
    assert requests[-1].endswith(bytes.fromhex("01 0001 0007 84 00001d  00 03 0001 01"))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"pv": "DB8.DBD0:REAL"}, "no such DB"),
        ({"pv": "DB7.DBD30:REAL"}, "no such address.*optimised"),
        ({"pv": "DB7.DBD8"}, "looks like the DINT 1200"),
        ({"pv": "DB7.DBD12"}, "looks like the DINT -3"),
        ({"out": "DB7.DBD16"}, "Add :REAL or :DINT"),
        ({"out": "%IW0"}, "only be read"),
        ({"pv": "DB7.DBW6"}, "overlap"),
    ],
)
def test_s7_tags_that_are_refused_at_arming(siemens, changes, words):
    address, memory = siemens
    memory["DB"][:] = struct.pack(">ffii16x", 70, 50, 1200, -3)
    usual = {"s7": address, "pv": "DB7.DBD0", "out": "DB7.DBD4", "timeout": 20}
    assert live_test(**usual).loops[0].start == 50
    with pytest.raises(PlantloopError, match=words):
        live_test(**usual | changes)


@pytest.mark.parametrize(
    ("tag", "words"),
    [
        ('"Loop".PV', "Symbolic names"),
        ("DB1.DBD", "not an S7 address"),
        ("DB0.DBD0", "from 1 to 65535"),
        ("DB1.DBD9999999", "past byte"),
        ("DB1.DBW2:REAL", "does not fit"),
        ("DB1.DBD4:FLOAT", "not known"),
        ("DB1.DBD4.1", "takes no bit"),
        ("DB1.DBX4.1:REAL", "begin at bit 0"),
        ("%M10", "needs a bit"),
        ("%M10.8", "needs a bit"),
        ("%M1.0:scale=2", "no scaling"),
        ("PIW256", "peripheral"),
        ("%IW64:P", "peripheral"),
        ("%MW2:scale=1/0", "not a number"),
    ],
)
def test_bad_s7_tags(tag, words):
    with pytest.raises(PlantloopError, match=words):
        S7Tag.parse(tag)


def test_a_cpu_that_does_not_permit_put_and_get_says_so(servers):
    rig = servers("s7")
    with link_to("s7", rig.address, rig.out_tag) as link:
        # TPKT and COTP, and then an acknowledgement of the same request with the error 0x8104.
        head = bytes.fromhex("03000013 02f080 32020000")
        rig.spoil = lambda answer: [head + answer[11:13] + bytes.fromhex("0000 0000 8104")]
        assert "PUT/GET" in link.read([rig.pv_tag])[0].fault
        with pytest.raises(LinkError, match=r"refused.*PUT/GET"):
            link.write(rig.out_tag, START)
        assert not link.open_writes


@pytest.mark.parametrize(
    ("protocol", "settings", "named"),
    [
        ("s7", {}, "c2 02 0101"),
        ("s7", {"rack": 1, "slot": 3}, "c2 02 0123"),
        ("logix", {}, "03 0100 2002 2401"),
        ("logix", {"slot": 4}, "03 0104 2002 2401"),
        ("logix", {"micro800": True}, "a3 02 2002 2401"),
    ],
)
def test_the_rack_and_slot_are_named_in_connecting(servers, requests, protocol, settings, named):
    with link_to(protocol, servers(protocol).address, **settings):
        assert bytes.fromhex(named) in b"".join(requests)


@pytest.mark.parametrize(
    ("tag", "kind", "value"),
    [
        ("Program:Main.Loop.PV", "float32", 1.5),
        ("flows[ 0299 ]", "float32", -2.25),
        ("Status", "int32", -70000),
        ("Run", "bool", 1),
        ("Local:1:O.Ch0Data:scale=0.1:offset=-50", "int16", 0.3),
        ("Exact", "float64", 0.1),
        ("Small", "int8", -3),
    ],
)
def test_logix_numbers_as_cpppos_own_client_sees_them(rockwell, tag, kind, value):
    with link_to("logix", rockwell, tag) as link:
        link.write(tag, value)
        assert (link.storage(tag).kind, link.read([tag])[0].value) == (kind, value)
    host, port = rockwell.split(":")
    name, raw = {"flows": ("Flows[299]", value), "Local": ("Local:1:O.Ch0Data", 503)}.get(tag[:5], (tag, value))
    with client.connector(host=host, port=int(port), timeout=20) as other:
        ((*_, seen),) = other.pipeline(client.parse_operations([name]), timeout=20)
    assert seen == [raw]


def test_a_bit_of_a_logix_word_is_read_and_written_by_mask(rockwell, requests):
    with link_to("logix", rockwell, "Status", "Status.2") as link:
        link.write("Status", 0b0100 - 2**31)
        assert [reading.value for reading in link.read(["Status.1", "Status.2", "Status.31"])] == [0, 1, 1]
        # cpppo lacks this service, so only the request can be checked.
        with pytest.raises(LinkError):
            link.write("Status.2", 0)
    assert b"\x4e\x04\x91\x06Status" + bytes.fromhex("0400 00000000 fbffffff") in b"".join(requests)


def test_an_element_of_an_array_of_bool_is_a_bit_of_its_word(servers, requests):
    rig = servers("logix")
    with link_to("logix", rig.address) as link:
        rig.spoil = lambda answer: [answer[:50] + struct.pack("<HI", 0xD3, 1 << 5)]
        assert [reading.value for reading in link.read(["Mode[36]", "Mode[37]"])] == [0, 1]
        assert requests[-1].endswith(b"Mode\x28\x01\x01\x00")
        assert "no single number" in link.read(["Mode"])[0].fault


@pytest.mark.parametrize(
    ("tag", "words"),
    [
        ("Nope", "no such tag"),
        ("Flows[300]", "past the end"),
        ("Text", "no single number"),
        ("Small.8", "has no bit 8"),
        ("Exact.0", "has no bit 0"),
        ("FLOWS", "overlap"),
    ],
)
def test_logix_tags_that_are_refused_at_arming(rockwell, tag, words):
    with pytest.raises(PlantloopError, match=words):
        live_test(logix=rockwell, pv=tag, out="Flows[0]", timeout=20)


@pytest.mark.parametrize("tag", ["", "1A", "A..B", "A[i]", "A[-1]", "A[1", "A.1.2", "A:REAL", "Program:Main", "Größe"])
def test_bad_logix_tags(tag):
    with pytest.raises(PlantloopError, match="not a Logix tag"):
        LogixTag.parse(tag)


def test_a_logix_tag_whose_type_changes_is_not_misread(servers):
    rig = servers("logix")
    with link_to("logix", rig.address) as link:
        assert link.read([rig.out_tag])[0].value == START
        rig.spoil = lambda answer: [answer[:50] + struct.pack("<Hi", 0xC4, 50)]
        assert "type has changed" in link.read([rig.out_tag])[0].fault


def test_an_idle_logix_connection_is_made_anew_before_it_is_used(servers, monkeypatch):
    rig = servers("logix")
    with link_to("logix", rig.address, rig.out_tag) as link:
        link.storage(rig.out_tag)
        rig.hang_up()
        wait_for(lambda: not rig._clients)
        monkeypatch.setattr(logix, "_LONGEST_IDLE", 0)
        link.write(rig.out_tag, 51)
    assert rig.writes == [51]


def drip(answer):
    return [bytes([byte]) for byte in answer]


SPOILED = {
    "byte by byte": drip,
    "half": lambda answer: [answer[: len(answer) // 2]],
    "half and closed": lambda answer: [answer[: len(answer) // 2], None],
    "nonsense": lambda answer: [bytes(range(7, 99))],
    "zeros": lambda answer: [bytes(len(answer))],
}


@pytest.mark.parametrize("how", SPOILED)
@pytest.mark.parametrize("protocol", BOTH)
def test_a_spoiled_answer_ends_every_call_in_time(servers, protocol, how):
    rig, timeout = servers(protocol), 0.2
    calls = [
        (lambda link: link.read([rig.pv_tag]), LinkLost),
        (lambda link: link.write(rig.out_tag, START), WriteUnknown),
        (lambda link: link.connect(), LinkLost),
    ]
    for call, error in calls:
        rig.spoil = None
        with link_to(protocol, rig.address, rig.out_tag) as link:
            link.storage(rig.out_tag)
            link._timeout, rig.spoil, began = timeout, SPOILED[how], time.monotonic()
            with pytest.raises(error):
                call(link)
            # The shortest answer takes 2 s to drip.
            assert time.monotonic() - began < timeout + 1.3
            for write in link.open_writes:
                assert not write.answer.has_come()
                write.answer.give_up()


@pytest.mark.parametrize("protocol", BOTH)
def test_the_answer_to_an_earlier_request_is_not_taken_for_this_ones(servers, protocol):
    rig, answers = servers(protocol), []
    with link_to(protocol, rig.address) as link:
        link.read([rig.pv_tag, rig.out_tag])
        rig.spoil = lambda answer: answers.append(answer) or answers[:1]
        with pytest.raises(LinkLost, match="makes no sense"):
            link.read([rig.pv_tag, rig.out_tag])


@pytest.mark.parametrize("protocol", BOTH)
def test_a_name_that_is_slow_to_look_up_is_given_up(protocol, monkeypatch):
    monkeypatch.setattr(socket, "getaddrinfo", lambda *_, **__: time.sleep(5) or [])
    began = time.monotonic()
    with pytest.raises(LinkLost, match="Cannot connect"):
        link_to(protocol, f"localhost:{free_port()}", timeout=0.1).connect()
    assert time.monotonic() - began < 4


def test_the_practice_plant_is_the_same_over_every_link_and_on_the_loopback_address_only():
    plant, before = practice_plant(mode="manual"), listening(psutil.Process())
    with serving(plant, PROTOCOLS) as ways:
        assert listening(psutil.Process()) - before == {way.connection.endpoint() for way in ways.values()}
        for output, (protocol, way) in enumerate(ways.items(), 51):
            assert way.connection.endpoint()[0] == HOST
            with link_to(protocol, way.connection.address, *way.tags.values()) as link:
                link.write(way.tags["OP"], output)
                seen = [reading.value for reading in link.read([way.tags[name] for name in ("OP", "SP", "Mode")])]
                assert seen == [output, 60, 0]
                if protocol in BOTH:
                    with pytest.raises(LinkError, match="refused"):
                        link.write(way.tags["PV"], 0)


@pytest.mark.parametrize(("protocol", "flags"), [("s7", ["--rack=0", "--slot=2"]), ("logix", ["--micro800"])])
def test_the_command_reads_a_controllers_settings(protocol, flags, capsys):
    with serving(practice_plant(pid=(0.5, 4)), [protocol]) as ways:
        way = ways[protocol]
        tags = [f"--{key}-tag={way.tags[key.upper()]}" for key in "pi"]
        with pytest.raises(SystemExit) as ending:
            main(["settings", f"--{protocol}={way.connection.address}", *flags, *tags, "--form=standard", "--json"])
    assert not ending.value.code
    assert json.loads(capsys.readouterr().out)["running"] == {"p": 0.5, "i": 4}
