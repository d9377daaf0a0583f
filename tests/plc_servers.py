"""The rig of `plant_servers` behind snap7's server and behind cpppo's simulator of a Logix controller."""

import asyncio
import struct
from contextlib import closing, suppress

import cpppo
from cpppo.server.enip import device, logix, parser
from plant_servers import HOST, ModbusRig, OpcUaRig, Rig
from snap7.datatypes import S7Area
from snap7.server import Server


class S7Rig(Rig):
    """DB1 holds the measurement, and DB2 the output as a REAL and in tenths. MW10 is the mode, and MW12 the beat."""

    protocol = "s7"
    pv_tag, out_tag, mode_tag, beat_tag = "DB1.DBD4:REAL", "DB2.DBD0:REAL", "%MW10", "%MW12:WORD"
    whole_out_tag = "DB2.DBW4:INT:scale=0.1"

    async def _start_server(self):
        rig, self._waiting = self, []
        codes = {"done": 0xFF, "refused": 0x03, "time-out": 0x01, "in progress": 0x21}

        class Plc(Server):
            def _read_from_memory_area(self, area, block, start, count):
                if (area, block) == (S7Area.DB, 1) and rig.is_bad:
                    return 0x01, b""
                memory = {
                    (S7Area.DB, 1): struct.pack(">4xf", rig.pv),
                    (S7Area.DB, 2): struct.pack(">fh", rig.output, round(10 * rig.output)),
                    (S7Area.MK, 0): struct.pack(">10xhH", rig.mode, rig.beat),
                }
                return 0xFF, memory[area, block][start : start + count]

            def _write_to_memory_area(self, *_):
                return True

            def _handle_write_area(self, request, client):
                area, block, start, _, data = self._parse_write_address(request)
                answer = "done"
                if (area, start) == (S7Area.MK, 12):
                    rig.beats.append(int.from_bytes(data))
                elif (block, start) in ((2, 0), (2, 4)):
                    value = int.from_bytes(data) / 10 if start else struct.unpack(">f", data)[0]
                    rig._waiting.append(taking := asyncio.run_coroutine_threadsafe(rig._receive(value), rig._loop))
                    answer = taking.result()
                else:
                    rig.stray_writes.append(data)
                return super()._handle_write_area(request, client)[:-1] + bytes([codes[answer]])

        self._server = Plc(log=False)
        self._server.start_to(HOST, self._inner)
        assert self._server.server_socket.getsockname() == (HOST, self._inner)

    async def _stop_server(self):
        for taking in self._waiting:
            taking.cancel()
        await asyncio.to_thread(self._server.stop)


class LogixRig(Rig):
    """cpppo needs 5 ms for a request. So its answer to the first read of a tag is used again, with the new value."""

    protocol = "logix"
    pv_tag, out_tag, mode_tag, beat_tag = "Program:Main.Loop.PV", "Outputs[2]", "Mode", "Beat"
    whole_out_tag = "Counts:scale=0.1"
    _SEQUENCE, _SERVICE, _STATUS, _VALUE = slice(44, 46), 46, 48, 52

    async def _start_server(self):
        rig = self
        self._tags = {
            "Program:Main.Loop.PV": (parser.REAL, lambda: self.pv),
            "Outputs": (parser.REAL, lambda: self.output),
            "Counts": (parser.INT, lambda: round(10 * self.output)),
            "Mode": (parser.DINT, lambda: self.mode),
            "Beat": (parser.DINT, lambda: self.beat),
        }

        class Noting(device.Attribute):
            def __getitem__(self, key):
                rig._asked = self.name, None
                return super().__getitem__(key)

            def __setitem__(self, key, values):
                is_meant = key.start == (2 if self.name == "Outputs" else 0)
                rig._asked = self.name if is_meant else "", values[0]

        attributes = (Noting(name, kind, default=[0] * 3) for name, (kind, _) in self._tags.items())
        # cpppo keeps its tags in globals.
        device.lookup_reset()
        logix.setup_reset()
        logix.setup(tags={tag.name: cpppo.dotdict(attribute=tag, error=0) for tag in attributes})
        self._machine, self._reads = parser.enip_machine(context="enip"), {}
        self._attending = []
        self._server = await asyncio.start_server(self._attend, HOST, self._inner)

    def _simulate(self, request, client):
        """The answer, the tag that was asked for, and the value that was written."""
        self._asked, data = (None, None), cpppo.dotdict()
        with self._machine as machine:
            list(machine.run(path="request", source=cpppo.peekable(request), data=data))
        if not logix.process(client, data=data):
            raise EOFError
        return parser.enip_encode(data.response.enip), *self._asked

    async def _attend(self, reader, writer):
        self._attending.append(asyncio.current_task())
        with closing(writer), suppress(OSError, EOFError, asyncio.CancelledError):
            while True:
                request = await reader.readexactly(24)
                request += await reader.readexactly(int.from_bytes(request[2:4], "little"))
                writer.write(await self._answer(request, writer.get_extra_info("peername")))

    async def _answer(self, request, client):
        question = request[self._SERVICE :]
        first, name, written = self._reads.get(question) or self._simulate(request, client)
        answer = bytearray(first)
        if name and written is None:
            self._reads[question] = first, name, None
            kind, value = self._tags[name]
            answer[self._SEQUENCE], answer[self._VALUE :] = request[self._SEQUENCE], kind.produce(value())
            if self.is_bad and name == self.pv_tag:
                answer[self._STATUS] = 0x10
        elif name == "Beat":
            self.beats.append(written)
        elif name in ("Outputs", "Counts"):
            outcome = await self._receive(written / 10 if name == "Counts" else written)
            answer[self._STATUS] = {"done": 0, "refused": 0x0F, "time-out": 0x01, "in progress": 0x1E}[outcome]
        elif written is not None:
            self.stray_writes.append(written)
        return answer

    async def _stop_server(self):
        self._server.close()
        for task in self._attending:
            task.cancel()
        await asyncio.gather(*self._attending)


RIGS = {rig.protocol: rig for rig in (OpcUaRig, ModbusRig, S7Rig, LogixRig)}
