"""How to reach a real plant. A password is no part of it, so that it can be shown and stored."""

import importlib
import logging
import re
import socket
import struct
import sys
from collections.abc import Sequence
from contextlib import suppress
from itertools import zip_longest
from pathlib import Path
from typing import Literal
from urllib.parse import urlsplit

from pydantic import field_validator

from plantloop.core.errors import SettingsError
from plantloop.core.settings import Settings, setting
from plantloop.live.links.link import Link, LinkError, Loop, Storage
from plantloop.live.links.protocols import PROTOCOLS

PASSWORD_VARIABLE = "PLANTLOOP_PASSWORD"


def _where_heeded(name: str) -> dict[str, tuple[str, ...]]:
    return {"protocol": tuple(protocol.name for protocol in PROTOCOLS.values() if name in protocol.settings)}


class Connection(Settings):
    protocol: str = setting(
        "opcua",
        "Protocol",
        "What the PLC or its gateway speaks.",
        choices={protocol.name: protocol.title for protocol in PROTOCOLS.values()},
    )
    address: str = setting(
        "", "Address", ", ".join(f"{kind.address_form} for {kind.title}" for kind in PROTOCOLS.values()) + "."
    )
    user: str = setting(
        "", "User name", "Its password is never stored.", blank="Anonymous", needs=_where_heeded("user")
    )
    unit_id: int = setting(
        1, "Unit id", "Which device behind the address.", needs=_where_heeded("unit_id"), ge=0, le=255
    )
    word_order: Literal["high-first", "low-first"] = setting(
        "high-first",
        "Word order",
        "Which half of a 32-bit number comes first, unless a tag says otherwise.",
        choices={"high-first": "High word first", "low-first": "Low word first"},
        needs=_where_heeded("word_order"),
    )
    rack: int = setting(0, "Rack", "The rack that holds the CPU.", needs=_where_heeded("rack"), ge=0, le=7)
    slot: int | None = setting(
        None,
        "Slot",
        "The CPU's slot. The usual one is 1 for an S7 and 0 for a Logix; an S7-300 has it in 2.",
        blank="The usual one",
        needs=_where_heeded("slot"),
        ge=0,
        le=31,
    )
    micro800: bool = setting(
        False, "Micro800", "The controller is a Micro800, which has no slots.", needs=_where_heeded("micro800")
    )
    security: Literal["best", "encrypt", "none"] = setting(
        "best",
        "Security",
        "A secure connection needs you to trust the server's certificate, once.",
        choices={"best": "The best that is offered", "encrypt": "Sign & Encrypt only", "none": "None"},
        needs=_where_heeded("security"),
        advanced=True,
    )
    trust: str = setting(
        "",
        "Trusted certificate",
        "The server certificate's SHA-256 fingerprint, or its file. It is remembered once it has matched.",
        blank="Those trusted earlier",
        needs=_where_heeded("trust"),
        advanced=True,
    )
    timeout: float = setting(
        3.0, "Time-out", "The link counts as lost if an answer takes longer.", unit="time", advanced=True, gt=0, le=600
    )

    @field_validator("protocol")
    @classmethod
    def _check_protocol(cls, name: str) -> str:
        if name not in PROTOCOLS:
            raise ValueError(f"should be {' or '.join(map(repr, PROTOCOLS))}")
        return name

    @property
    def needs_password(self) -> bool:
        return bool(self.user) and "user" in PROTOCOLS[self.protocol].settings

    def check_address(self) -> None:
        """As far as can be told without the protocol's library. An address that passes is safe to show."""
        if PROTOCOLS[self.protocol].network:
            self.endpoint()
        else:
            self._refuse_login_in_address()

    def _refuse_login_in_address(self) -> None:
        if "@" in self.address:
            raise SettingsError(
                "An address must not hold a user name or a password. Give the user name by itself; a command takes "
                f"the password from the environment variable {PASSWORD_VARIABLE}."
            )

    def endpoint(self) -> tuple[str, int]:
        """The host and the port, for a protocol that has a `network` address."""
        self._refuse_login_in_address()
        address = self.address.strip()
        protocol = PROTOCOLS[self.protocol]
        network = protocol.network
        assert network, f"{protocol.title} has no host and port"
        with suppress(ValueError):
            parts = urlsplit(address if "://" in address else f"{network.scheme}://{address}")
            host = parts.hostname or ""
            is_host = re.fullmatch(r"[\w.:%-]+", host) and host.encode("idna") and not host.isdigit()
            is_path_allowed = network.may_have_path or not parts.path
            if parts.scheme == network.scheme and is_host and parts.port != 0 and is_path_allowed:
                return host, parts.port or network.usual_port
        form = protocol.address_form
        raise SettingsError(f"'{address}' is not an address of the form {form}." if address else f"Give {form}.")

    def link(self, password: str = "", home: Path | None = None) -> Link:
        """Not yet connected. The protocol's library is loaded only here."""
        self.check_address()
        module, name = PROTOCOLS[self.protocol].target.split(":")
        link: Link = getattr(importlib.import_module(module), name)(self, password, home)
        return link


class UntrustedCertificate(LinkError):
    def __init__(self, description: str, fingerprint: str) -> None:
        super().__init__(description, fingerprint)
        self.description = description
        self.fingerprint = fingerprint

    def __str__(self) -> str:
        return f"{self.description}\nCompare the fingerprint with the server's own. If they agree, give it as `trust`."


def joined(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def wired(pvs: Sequence[str], outs: Sequence[str], setpoints: Sequence[str] = ()) -> tuple[Loop, ...]:
    """Loops on a real link, whose signals are called PV and OP, or PV1, OP1 and so on."""
    if not pvs or len(pvs) != len(outs) or not all(tag.strip() for tag in (*pvs, *outs)):
        raise SettingsError("Each loop needs one measurement tag and one output tag.")
    setpoints = [tag.strip() for tag in setpoints if tag.strip()] or [""] * len(pvs)
    if len(setpoints) != len(pvs):
        raise SettingsError("Give a set-point tag for each loop, or for none.")
    loops = wired_unpaired(pvs, outs)
    return tuple(loop.replace(setpoint=setpoint) for loop, setpoint in zip(loops, setpoints, strict=True))


def wired_unpaired(pvs: Sequence[str], outs: Sequence[str], disturbances: Sequence[str] = ()) -> tuple[Loop, ...]:
    """A plant with any numbers of measurements, outputs and measured disturbances. Those are called DV, or DV1, ..."""
    if not (pvs and outs and all(tag.strip() for tag in (*pvs, *outs, *disturbances))):
        raise SettingsError("Give at least one measurement tag and one output tag, and no empty tag.")

    def named(prefix: str, tags: Sequence[str]) -> list[tuple[str, str]]:
        return [(tag.strip(), f"{prefix}{number}" if len(tags) > 1 else prefix) for number, tag in enumerate(tags, 1)]

    places = zip_longest(named("PV", pvs), named("OP", outs) + named("DV", disturbances), fillvalue=("", ""))
    return tuple(
        Loop(pv=pv, pv_name=pv_name, out=out, out_name=out_name, is_disturbance=bool(out) and place >= len(outs))
        for place, ((pv, pv_name), (out, out_name)) in enumerate(places)
    )


def described(link: Link, loops: Sequence[Loop]) -> tuple[Loop, ...]:
    """The loops with the units and ranges that the server states."""
    found = []
    for loop in loops:
        pv, out = (link.storage(tag) if tag else Storage() for tag in (loop.pv, loop.out))
        found.append(
            loop.replace(pv_unit=pv.unit or loop.pv_unit, out_unit=out.unit or loop.out_unit, out_range=out.range)
        )
    return tuple(found)


def drop_unsent(stream: socket.socket) -> None:
    """Call this before closing. After a plain close, the system would go on sending a write for minutes."""
    without_lingering = struct.pack("HH" if sys.platform == "win32" else "ii", 1, 0)
    with suppress(OSError):
        stream.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, without_lingering)


def silence(*loggers: str) -> None:
    """A library's faults reach the user as our own messages, and its debug log would hold whole logins."""
    for name in loggers:
        logging.getLogger(name).setLevel(logging.CRITICAL)
