"""The table of links to real plants, which feeds the window, the `relay` command and `relay_test`.

A new link is a subclass of `Link` in a module of its own, and a line here. The module is imported only when a
connection is made, and this one imports nothing heavy, since `--help` reads it.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class NetworkAddress:
    """The parts of scheme://HOST:PORT/PATH. The user may leave out the scheme and the usual port."""

    scheme: str
    usual_port: int
    may_have_path: bool = False


@dataclass(frozen=True)
class LinkProtocol:
    """`name` is the command's flag and the keyword in Python, and either takes the address.

    `target` names the class, which is made as `Class(connection, password, home)`. `settings` are those of `Connection`
    that it heeds, besides the address and the time-out. Without `network`, the link checks the address itself.
    The window shows the server's tree if it `can_browse`, and otherwise `tag_help`.
    """

    name: str
    title: str
    target: str
    address_form: str
    example_pv: str
    example_out: str
    network: NetworkAddress | None = None
    settings: tuple[str, ...] = ()
    can_browse: bool = False
    tag_help: str = ""


_MODBUS_TAG_HELP = (
    "A Modbus tag is holding:ADDRESS or input:ADDRESS, counted from 0, so that register 40001 is holding:0.\n\n"
    "Add a type if it is not uint16: int16, int32, uint32, float32 or float64, as in holding:10:float32.\n\n"
    "Add :low-first if the low word comes first, and :scale=0.1 or :offset=-50 to turn counts into the signal's unit: "
    "the value is the count times the scale, plus the offset."
)
_S7_TAG_HELP = (
    "An S7 tag is an absolute address and its type, as in DB1.DBD4:REAL, DB1.DBW2:INT, %MD10:DINT, %IW64 or "
    "DB1.DBX0.1.\n\n"
    "Add :scale=100/27648 or :offset=-50 to turn counts into the signal's unit.\n\n"
    "An S7-1200 or S7-1500 must permit access with PUT/GET, and the DB must not have optimised block access."
)
_LOGIX_TAG_HELP = (
    "A Logix tag is written as in Studio 5000: FIC101.PV, Flows[3] or Status.5. A program's tag begins with the "
    "program, as in Program:Main.Loop.PV. The controller gives the type.\n\n"
    "Add :scale=0.1 or :offset=-50 to turn counts into the signal's unit.\n\n"
    "A tag that is to be written needs the External Access Read/Write."
)

PROTOCOLS = {
    protocol.name: protocol
    for protocol in (
        LinkProtocol(
            "opcua",
            "OPC UA",
            "plantloop.live.links.opcua:OpcUaLink",
            address_form="opc.tcp://HOST:PORT",
            example_pv="ns=2;s=PV",
            example_out="ns=2;s=OP",
            network=NetworkAddress("opc.tcp", 4840, may_have_path=True),
            settings=("user", "security", "trust"),
            can_browse=True,
        ),
        LinkProtocol(
            "modbus",
            "Modbus TCP",
            "plantloop.live.links.modbus:ModbusLink",
            address_form="HOST:PORT",
            example_pv="input:0:float32",
            example_out="holding:0:int16:scale=0.1",
            network=NetworkAddress("tcp", 502),
            settings=("unit_id", "word_order"),
            tag_help=_MODBUS_TAG_HELP,
        ),
        LinkProtocol(
            "s7",
            "Siemens S7",
            "plantloop.live.links.s7:S7Link",
            address_form="HOST:PORT",
            example_pv="DB1.DBD0:REAL",
            example_out="DB2.DBD0:REAL",
            network=NetworkAddress("tcp", 102),
            settings=("rack", "slot"),
            tag_help=_S7_TAG_HELP,
        ),
        LinkProtocol(
            "logix",
            "Rockwell Logix",
            "plantloop.live.links.logix:LogixLink",
            address_form="HOST:PORT",
            example_pv="Program:Main.Loop.PV",
            example_out="Program:Main.Loop.CVProg",
            network=NetworkAddress("tcp", 44818),
            settings=("slot", "micro800"),
            tag_help=_LOGIX_TAG_HELP,
        ),
    )
}
