"""Real OPC UA and Modbus servers on the loopback address, with a plant and faults of their own.

They share no code with Plantloop's links or its practice plant. The plant is 2*exp(-0.1*s)/(0.5*s+1), at rest with its
output at 50 and its measurement at 70. Clients reach it through a relay of bytes, which can be cut or made deaf.
"""

import asyncio
import csv
import math
import random
import socket
import struct
import threading
import time
from collections import deque
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from asyncua import Server, ua
from asyncua.crypto import cert_gen
from asyncua.crypto.permission_rules import User, UserRole
from cryptography.x509.oid import ExtendedKeyUsageOID
from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

HOST, START, LEVEL = "127.0.0.1", 50.0, 70.0
PASSWORD = "correct horse 7"
GAIN, LAG, DELAY = 2.0, 0.5, 0.1


def free_port():
    with socket.create_server((HOST, 0)) as probe:
        return probe.getsockname()[1]


def wait_for(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.005)


def rows_of(path):
    header, *rows = csv.reader(path.read_text().splitlines())
    assert header[0] == "time"
    return [[float(cell) for cell in row] for row in rows]


class LateWrite(NamedTuple):
    """A write that lands after so many seconds, or never. Its answer comes "on landing", or "never", or at once as a
    gateway's "time-out" or as "in progress".
    """

    lands_after: float | None
    answer: str


class Rig:
    """Tests inject a fault by setting an attribute. `writes` lists every output that a client asked for.

    `late_writes` befall the next writes in turn. With `is_driven`, a controller moves the output while `mode` is not 0.
    The transmitter is renewed every `hold` seconds, and each request and answer is held up by `latency`, or by what
    that function returns. `spoil` turns each answer into pieces that are sent 0.1 s apart, of which None hangs up.
    """

    def __init__(self):
        self._loop, self._clients, self._landings = asyncio.new_event_loop(), set(), []
        self.reset()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        self._call(self._start())

    @property
    def address(self):
        return f"{HOST}:{self.port}"

    def _call(self, work):
        return asyncio.run_coroutine_threadsafe(work, self._loop).result(120)

    def reset(self):
        self.output, self.mode, self.pv, self.stamp = START, 0, LEVEL, datetime.now(UTC)
        self.writes, self.beats = [], []
        self.noise, self.offset, self.clamp, self.latency, self.write_delay, self.refusals = 0.01, 0, math.inf, 0, 0, 0
        self.is_frozen = self.is_bad = self.is_cut = self.is_deaf = self.ignores_writes = False
        self.stamps, self.clock_error, self.hold, self._renewed = "every scan", 0.0, 0.0, 0.0
        self.late_writes, self.writes_in_automatic, self.stray_writes = deque(), [], []
        self.is_driven, self.most_clients, self.beat = False, math.inf, 0
        self.plant, self.relapses_to, self.spoil = (GAIN, LAG, DELAY), None, None
        for landing in self._landings:
            self._loop.call_soon_threadsafe(landing.cancel)
        self._landings.clear()
        self._state, self._past = 0.0, deque([(0.0, START)])

    async def _start(self):
        self._inner = free_port()
        await self._start_server()
        self._front = await asyncio.start_server(self._relay_bytes, HOST, 0)
        self.port = self._front.sockets[0].getsockname()[1]
        self._scanning = asyncio.create_task(self._scan())

    def close(self):
        async def end():
            self._scanning.cancel()
            self._front.close()
            self._hang_up()
            await self._stop_server()

        self._call(end())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()

    def cut(self):
        self.is_cut = True
        self._loop.call_soon_threadsafe(self._hang_up)

    def hang_up(self):
        """Drop every connection, and go on taking new ones."""
        self._loop.call_soon_threadsafe(self._hang_up)

    def wait_for_late_writes(self):
        wait_for(lambda: all(self._loop.time() > landing.when() + 0.02 for landing in self._landings))

    def _hang_up(self):
        for writer in list(self._clients):
            writer.transport.abort()

    async def _relay_bytes(self, reader, writer):
        async def send_slowly(pieces):
            for piece in pieces:
                if piece is None or writer.is_closing():
                    raise ConnectionError
                writer.write(piece)
                await asyncio.sleep(0.1)

        async def copy(source, target):
            with suppress(OSError):
                while data := await source.read(65536):
                    await asyncio.sleep(self.latency() if callable(self.latency) else self.latency)
                    if self.spoil and target is writer:
                        await send_slowly(self.spoil(data))
                    elif not self.is_deaf:
                        target.write(data)
            target.close()

        if self.is_cut or len(self._clients) >= self.most_clients:
            writer.close()
            return
        self._clients.add(writer)
        inner_reader, inner_writer = await asyncio.open_connection(HOST, self._inner)
        await asyncio.gather(copy(reader, inner_writer), copy(inner_reader, writer))
        self._clients.discard(writer)

    async def _scan(self):
        before = time.monotonic()
        while True:
            await asyncio.sleep(0.005)
            now, past, (gain, lag, delay) = time.monotonic(), self._past, self.plant
            if self.mode and self.is_driven:
                self.output = 60 + 3 * math.sin(3 * now)
            past.append((now, self.output))
            while len(past) > 1 and past[1][0] <= now - delay:
                past.popleft()
            self._state += (gain * (past[0][1] - START) - self._state) * -math.expm1((before - now) / lag)
            before, value = now, LEVEL + self._state + self.offset + random.gauss(0, self.noise)
            if not self.is_frozen and now >= self._renewed + self.hold:
                if self.stamps == "every scan" or (self.stamps == "on change" and value != self.pv):
                    self.stamp = datetime.now(UTC) + timedelta(seconds=self.clock_error)
                self.pv, self._renewed = value, now

    async def _receive(self, value):
        """The answer to a client's write of the output: "done", "refused", or that of a late write."""
        if self.mode:
            self.writes_in_automatic.append(value)
        if not self.late_writes:
            return "done" if self._take(value) else "refused"
        late = self.late_writes.popleft()
        self.writes.append(value)
        if late.lands_after is not None:
            self._landings.append(self._loop.call_later(late.lands_after, setattr, self, "output", value))
        if late.answer in ("on landing", "never"):
            await asyncio.sleep(late.lands_after + 0.001 if late.answer == "on landing" else 600)
            return "done"
        return late.answer

    def _take(self, value):
        """Whether a client's write of the output is accepted."""
        self.writes.append(value)
        if self.refusals:
            self.refusals -= 1
            return False
        if self.write_delay:
            self._loop.call_later(self.write_delay, setattr, self, "output", value)
        elif not self.ignores_writes:
            self.output = min(value, self.clamp)
        return True


class OpcUaRig(Rig):
    """Like many real servers, it refuses a write that has another type than its node's, or a time stamp.

    Namespaces 2 and 3 have the same names. Those in urn:rig are the plant's, and the others only note `stray_writes`.
    """

    protocol = "opcua"
    pv_tag, out_tag, mode_tag, beat_tag = (f"ns=2;s={name}" for name in ("PV", "OP", "Mode", "Beat"))
    whole_out_tag, ranged_out_tag = "ns=2;s=WholeOP", "ns=2;s=RangedOP"

    def __init__(self, server=None, prepare=None):
        self._make, self._prepare = server or Server, prepare
        super().__init__()

    def reset(self):
        super().reset()
        self.namespaces, self.statuses, self.has_source_stamps = ["urn:rig", "urn:other"], {}, True

    def ask_for_tokens(self, policy):
        for endpoint in self._server.iserver.endpoints:
            for token in endpoint.UserIdentityTokens:
                token.SecurityPolicyUri = policy

    def restart(self, namespaces):
        self.namespaces = namespaces
        self.hang_up()

    @property
    def address(self):
        return f"opc.tcp://{HOST}:{self.port}"

    async def _start_server(self):
        self._server = server = self._make()
        await server.init()
        server.set_endpoint(f"opc.tcp://{HOST}:{self._inner}")
        server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
        if self._prepare:
            await self._prepare(server)
        first_two, kind = await server.get_namespace_array(), ua.VariantType
        server.set_attribute_value_callback(
            ua.NodeId(ua.ObjectIds.Server_NamespaceArray),
            lambda *_: ua.DataValue(ua.Variant([*first_two, *self.namespaces], kind.String)),
        )
        nodes = {
            "PV": (kind.Double, lambda: self.pv),
            "OP": (kind.Float, lambda: self.output),
            "RangedOP": (kind.Float, lambda: self.output),
            "WholeOP": (kind.Int16, lambda: round(self.output)),
            "Mode": (kind.Int32, lambda: self.mode),
            "ModeName": (kind.String, lambda: "AUTO" if self.mode else "MAN"),
            "Beat": (kind.UInt16, lambda: self.beat),
            "Pulse": (kind.Boolean, lambda: False),
        }

        def is_plant(node):
            return self.namespaces[node.NamespaceIndex - 2] == "urn:rig"

        def read(node, _):
            name = node.Identifier
            variant_type, get = nodes[name]
            is_bad = self.is_bad and name == "PV"
            status = ua.StatusCode(ua.StatusCodes.UncertainLastUsableValue if is_bad else self.statuses.get(name, 0))
            # A namesake looks as if the safe output had been taken.
            value = START if name == "OP" and not is_plant(node) else get()
            stamp = self.stamp if self.has_source_stamps else None
            return ua.DataValue(ua.Variant(value, variant_type), status, stamp, datetime.now(UTC))

        for space, title in ((2, "Unit"), (3, "Other unit")):
            folder = await server.nodes.objects.add_folder(f"ns={space};s=Unit", f"{space}:{title}")
            for name, (variant_type, get) in nodes.items():
                node = await folder.add_variable(f"ns={space};s={name}", f"{space}:{name}", get(), variant_type)
                await node.set_writable()
                server.set_attribute_value_callback(node.nodeid, read)
        unit = ua.EUInformation(DisplayName=ua.LocalizedText("%"))
        await server.get_node(self.out_tag).add_property("ns=2;s=OP.Unit", "0:EngineeringUnits", unit)
        await server.get_node(self.ranged_out_tag).add_property("ns=2;s=OP.Range", "0:EURange", ua.Range(0.0, 100.0))
        usual, codes = server.iserver.attribute_service.write, ua.StatusCodes
        answers = {"done": 0, "refused": codes.BadNotWritable, "time-out": codes.BadTimeout}
        answers["in progress"] = codes.BadWaitingForResponse

        async def write(parameters, *others, **named):
            (first, *_) = parameters.NodesToWrite
            name, content = first.NodeId.Identifier, first.Value
            if name not in nodes:
                return await usual(parameters, *others, **named)
            if content.SourceTimestamp or content.ServerTimestamp:
                return [ua.StatusCode(codes.BadWriteNotSupported)]
            if content.Value.VariantType != nodes[name][0]:
                return [ua.StatusCode(codes.BadTypeMismatch)]
            if not is_plant(first.NodeId):
                self.stray_writes.append(content.Value.Value)
                return [ua.StatusCode()]
            if name in ("Beat", "Pulse"):
                self.beats.append(content.Value.Value)
                return [ua.StatusCode()]
            return [ua.StatusCode(answers[await self._receive(content.Value.Value)])]

        server.iserver.attribute_service.write = write
        await server.start()

    async def _stop_server(self):
        await self._server.stop()


def secure_rig(folder, is_signed_only=False):
    """A server that takes only Sign & Encrypt, or only Sign, and only one user. `logins` lists those who tried."""
    logins = []
    folder.mkdir(exist_ok=True)

    class Users:
        def get_user(self, server, username=None, password=None, certificate=None):
            logins.append(username)
            return User(role=UserRole.User) if (username, password) == ("ada", PASSWORD) else None

    async def prepare(server):
        files = folder / "key.pem", folder / "server.der"
        await cert_gen.setup_self_signed_certificate(*files, "urn:rig", HOST, [ExtendedKeyUsageOID.SERVER_AUTH], {})
        await server.load_private_key(files[0])
        await server.load_certificate(files[1])
        policies = ua.SecurityPolicyType
        server.set_security_policy(
            [policies.Basic256Sha256_Sign if is_signed_only else policies.Basic256Sha256_SignAndEncrypt]
        )

    rig = OpcUaRig(lambda: Server(user_manager=Users()), prepare)
    rig.certificate, rig.logins = folder / "server.der", logins
    return rig


class ModbusRig(Rig):
    """Unit 1 only. Register 2 is the output in tenths, and 4 to 5 the same as a float with its low word first.

    With `relapses_to`, a written output can be read once, and then returns to that value.
    """

    protocol = "modbus"
    pv_tag, out_tag, mode_tag, beat_tag = "input:0:float32", "holding:0:float32", "holding:10", "holding:11"
    whole_out_tag = "holding:2:int16:scale=0.1"

    async def _start_server(self):
        def words(value):
            return list(struct.unpack(">HH", struct.pack(">f", value)))

        def number(pair):
            return struct.unpack(">f", struct.pack(">HH", *pair))[0]

        answers = {"refused": ExcCodes.ILLEGAL_VALUE, "time-out": ExcCodes(11), "in progress": ExcCodes(5)}

        async def act(code, first, address, count, registers, new):
            if code == 4:
                registers[0:4] = [*words(self.pv), *words(self.pv)[::-1]]
                return ExcCodes.DEVICE_FAILURE if self.is_bad else None
            answer = "done"
            if new and address == 11:
                self.beats.append(new[0])
            elif new and address > 4:
                self.stray_writes.append(new)
            elif new:
                answer = await self._receive(new[0] / 10 if address == 2 else number(new[:: 1 if address == 0 else -1]))
            if answer != "done":
                return answers[answer]
            registers[0:6] = [*words(self.output), round(10 * self.output), 0, *words(self.output)[::-1]]
            registers[10:12] = self.mode, self.beat
            if self.relapses_to is not None and not new and address == 0:
                self.output = self.relapses_to
            return None

        bits = [[SimData(0, count=16, values=False, datatype=DataType.BITS)] for _ in range(2)]
        near, far = (
            {"address": first, "count": 20, "values": 0, "datatype": DataType.REGISTERS} for first in (0, 40000)
        )
        registers = [[SimData(**near), SimData(**far)], [SimData(**near)]]
        self._server = ModbusTcpServer(SimDevice(1, (*bits, *registers), action=act), address=(HOST, self._inner))
        await self._server.serve_forever(background=True)

    async def _stop_server(self):
        await self._server.shutdown()
