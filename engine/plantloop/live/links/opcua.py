"""The link to an OPC UA server."""

import asyncio
import concurrent.futures
import math
import threading
import time
from collections.abc import Callable, Coroutine, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import urlsplit

from asyncua import Client, ua
from asyncua.client.ua_client import UASocketState

from plantloop.core.errors import PlantloopError, SettingsError
from plantloop.core.numbers import show
from plantloop.live.links import opcua_values as values
from plantloop.live.links.certificates import APPLICATION_URI, Certificates
from plantloop.live.links.connection import Connection, drop_unsent, joined, silence
from plantloop.live.links.link import (
    BrowseEntry,
    LateAnswer,
    Link,
    LinkError,
    LinkLost,
    NotConnected,
    Reading,
    Storage,
    WriteUnknown,
)
from plantloop.live.links.opcua_security import CarefulClient, Security, choose_security

T = TypeVar("T")

_LOGIN_FAULTS = ("BadUserAccessDenied", "BadIdentityTokenRejected", "BadIdentityTokenInvalid")
_LOOK_EVERY = 0.05
# A socket may be closed for a moment between two steps of a request, but not for more looks than this.
_MOST_CLOSED_LOOKS = 2
_SESSION_MS = 120_000
_KEEP_ALIVE = 20.0
_MOST_ENTRIES = 5000


class OpcUaLink(Link):
    """The client lives on a thread apart, which keeps the session alive between requests.

    A namespace's number may change whenever the server restarts, so each tag is pinned to its namespace's URI when it
    is first browsed or used, and is looked up again on each connection.
    """

    # The server's own diagnostics.
    unsearched = (ua.NodeId(ua.Int32(ua.ObjectIds.Server)).to_string(),)

    def __init__(self, connection: Connection, password: str = "", home: Path | None = None) -> None:
        super().__init__()
        silence("asyncua", "asyncua.client")
        self._connection = connection
        self._password = password
        self._certificates = Certificates(home)
        path = urlsplit("//" + connection.address.strip().split("://")[-1]).path
        self._url = f"opc.tcp://{joined(*connection.endpoint())}{path}"
        self.address = self._url.rstrip("/")
        self._loop: asyncio.AbstractEventLoop | None = None
        self._client: Client | None = None
        self._newest: Client | None = None
        # A reconnection keeps it, so that it cannot fall back to less.
        self._security: Security | None = None
        self._namespaces: list[str] = []
        self._nodes: dict[str, ua.NodeId] = {}
        self._stores: dict[str, Storage] = {}

    def _start(self, work: Coroutine[Any, Any, T]) -> "concurrent.futures.Future[T]":
        if self._loop is None:
            self._loop = asyncio.new_event_loop()
            threading.Thread(target=_run_until_stopped, args=(self._loop,), name="OPC UA", daemon=True).start()
        return asyncio.run_coroutine_threadsafe(work, self._loop)

    def _wait(self, work: Coroutine[Any, Any, T], requests: int = 1) -> T:
        future = self._start(work)
        try:
            # The library's time-out, which also tidies up, gets half a second's start.
            return self._result(future, requests * self._connection.timeout + 0.5)
        finally:
            future.cancel()

    def _result(self, future: "concurrent.futures.Future[T]", patience: float) -> T:
        """Whatever goes wrong with a request as a whole, the session can no longer be relied on."""
        try:
            deadline = time.monotonic() + patience
            closed_looks = 0
            while not concurrent.futures.wait([future], _LOOK_EVERY).done and time.monotonic() < deadline:
                # The library lets a handshake on a closed socket wait out its time, which would hold up the safe write.
                channel = self._newest.uaclient.protocol if self._newest else None
                closed_looks = closed_looks + 1 if channel and channel.state is UASocketState.CLOSED else 0
                if closed_looks > _MOST_CLOSED_LOOKS:
                    raise LinkLost(f"{self.address} closed the connection.")
            return future.result(0)
        except PlantloopError:
            raise
        except TimeoutError:
            raise LinkLost(f"{self.address} did not answer within {show(self._connection.timeout, 's')}.") from None
        except ua.UaStatusCodeError as error:
            raise LinkLost(f"{self.address} answered {ua.StatusCode(error.code).name}.") from None
        except Exception as error:
            raise LinkLost(f"The connection to {self.address} failed: {error or type(error).__name__}.") from None

    @property
    def _session(self) -> Client:
        if self._client is None:
            raise NotConnected(f"There is no connection to {self.address}.")
        return self._client

    def connect(self) -> None:
        self._drop()
        self._newest = None
        if self._security is None:
            endpoints = self._wait(self._endpoints(), requests=3)
            self._security = choose_security(
                endpoints, self._connection, self.address, self._certificates, self._password
            )
            self.warnings = self._security.warnings
            self._newest = None
        self._nodes = {}
        self._namespaces = []
        self._client = self._wait(self._open(self._security), requests=4)
        self._read_namespaces()

    def _read_namespaces(self) -> None:
        self._namespaces = list(self._wait(self._session.get_namespace_array()) or [])

    def _new_client(self) -> Client:
        client = CarefulClient(self._url, timeout=self._connection.timeout, watchdog_intervall=_KEEP_ALIVE)
        self._newest = client
        client.name = client.description = "Plantloop"
        client.application_uri = APPLICATION_URI
        client.session_timeout = _SESSION_MS
        return client

    async def _endpoints(self) -> list[ua.EndpointDescription]:
        try:
            return await self._new_client().connect_and_get_server_endpoints()
        except TimeoutError:
            raise
        except OSError:
            raise LinkLost(
                f"Cannot connect to {self.address}. Check the address, and that an OPC UA server is running there."
            ) from None

    async def _open(self, security: Security) -> Client:
        client = self._new_client()
        certificates = self._certificates
        if user := self._connection.user.strip():
            client.set_user(user)
            client.set_password(self._password)
        if security.policy:
            files = certificates.client_file, certificates.key_file
            await client.set_security(
                security.policy, *files, server_certificate=security.certificate, mode=security.mode
            )
        try:
            await client.connect()
        except ua.UaStatusCodeError as error:
            if (name := ua.StatusCode(error.code).name) in _LOGIN_FAULTS:
                who = f"the user '{user}' with that password" if user else "anonymous users; give a user name"
                raise LinkError(f"{self.address} does not admit {who} ({name}).") from None
            if security.policy and ("Certificate" in name or "Security" in name):
                raise LinkError(
                    f"{self.address} refused the connection ({name}). The server must trust Plantloop's certificate, "
                    f"{certificates.client_file}."
                ) from None
            raise
        except asyncio.CancelledError:
            client.disconnect_socket()
            raise
        return client

    def _drop(self, patience: float = 0.1) -> None:
        client = self._client
        self._client = None
        if client:
            with suppress(LinkError):
                self._wait(_end(client, patience))

    def close(self) -> None:
        self._drop(min(1.0, self._connection.timeout))
        loop = self._loop
        self._loop = None
        if loop:
            loop.call_soon_threadsafe(loop.stop)

    def _parsed(self, tag: str) -> ua.NodeId:
        """The node id as it is written, whose namespace is pinned from now on."""
        try:
            node = ua.NodeId.from_string(tag)
            ua.ua_binary.nodeid_to_binary(ua.NodeId(node.Identifier, node.NamespaceIndex))
        except Exception:
            raise SettingsError(f"'{tag}' is not a node id of this server, such as ns=2;s=PV.") from None
        self.pins.setdefault(tag, self._in_full(node))
        return node

    def _in_full(self, node: ua.NodeId) -> str:
        """The node id with the URI that its namespace has now, if the server lists one. Namespace 0 never moves."""
        uri = getattr(node, "NamespaceUri", None)
        if not uri and 0 < node.NamespaceIndex < len(self._namespaces):
            uri = self._namespaces[node.NamespaceIndex]
        return f"nsu={uri};{ua.NodeId(node.Identifier).to_string()}" if uri else node.to_string()

    def _node(self, tag: str) -> ua.NodeId:
        """Raises a plain `LinkError` if the tag's namespace is gone."""
        if tag not in self._nodes:
            written = self._parsed(tag)
            if not (found := self._pinned_nodes(tag, written)):
                # A server that has just started may still be adding its namespaces.
                self._read_namespaces()
                found = self._pinned_nodes(tag, written)
            if len(found) != 1:
                raise LinkError(f"{self.address} does not have the namespace of {self.pins[tag]}.")
            self._nodes[tag] = found[0]
        return self._nodes[tag]

    def _pinned_nodes(self, tag: str, written: ua.NodeId) -> list[ua.NodeId]:
        """The nodes that are now what the tag was pinned to: the one that it names, or else any that have moved."""
        named = ua.NodeId(written.Identifier, written.NamespaceIndex)
        if self._in_full(named) == self.pins[tag]:
            return [named]
        identifier = ua.NodeId(written.Identifier).to_string()
        indices = [n for n, uri in enumerate(self._namespaces) if f"nsu={uri};{identifier}" == self.pins[tag]]
        return [ua.NodeId(written.Identifier, ua.Int16(index)) for index in indices]

    def places(self, tag: str) -> set[str]:
        return {self._in_full(self._node(tag))}

    def _attributes(self, wanted: Sequence[tuple[ua.NodeId, ua.AttributeIds]]) -> list[ua.DataValue]:
        nodes = [ua.ReadValueId(NodeId=node, AttributeId=attribute) for node, attribute in wanted]
        request = ua.ReadParameters(TimestampsToReturn=ua.TimestampsToReturn.Both, NodesToRead=nodes)
        answers = self._wait(self._session.uaclient.read(request)) if nodes else []
        if len(answers) != len(nodes):
            raise LinkLost(f"{self.address} answered with {len(answers)} values for {len(nodes)} tags.")
        return answers

    def _read(self, tags: Sequence[str]) -> list[Reading]:
        nodes: dict[str, ua.NodeId] = {}
        readings: dict[str, Reading] = {}
        for tag in tags:
            try:
                nodes[tag] = self._node(tag)
            except LinkLost:
                raise
            except LinkError:
                readings[tag] = Reading(math.nan, fault="the server does not have its namespace")
        answers = self._attributes([(node, ua.AttributeIds.Value) for node in nodes.values()])
        readings |= dict(zip(nodes, map(values.reading, answers), strict=True))
        return [readings[tag] for tag in tags]

    def storage(self, tag: str) -> Storage:
        if tag not in self._stores:
            node = self._node(tag)
            ids = ua.AttributeIds
            value, declared, access = self._attributes(
                [(node, ids.Value), (node, ids.DataType), (node, ids.UserAccessLevel)]
            )
            if fault := values.fault(declared):
                raise LinkError(f"{self.address} has no variable {tag} ({fault}).")
            if (kind := values.kind(value, declared)) is None:
                raise LinkError(f"{tag} does not hold a single number.")
            units, span = (
                self._wait(self._property(node, name), requests=2) for name in ("EngineeringUnits", "EURange")
            )
            self._stores[tag] = Storage(
                kind, is_writable=values.is_writable(access), unit=values.unit(units), range=values.stated_range(span)
            )
        return self._stores[tag]

    async def _property(self, node: ua.NodeId, name: str) -> Any:
        try:
            return await (await self._session.get_node(node).get_child(f"0:{name}")).read_value()
        except ua.UaError:
            return None

    def _write(self, tag: str, value: float) -> None:
        try:
            client = self._session
            request = values.write_request(self._node(tag), self.storage(tag), value)
        except LinkLost as error:
            raise NotConnected(str(error)) from None
        future = self._start(_written(client, request))
        try:
            status = self._result(future, self._connection.timeout)
        except LinkLost as error:
            self._client = None
            raise WriteUnknown(str(error), _LateOpcUaAnswer(future, lambda: self._start(_abort(client)))) from None
        if not values.is_decided(status):
            raise WriteUnknown(f"The server answered {values.name(status)}.")
        if not status.is_good():
            raise LinkError(f"The server refused it: {values.name(status)}.")

    def browse(self, tag: str = "") -> list[BrowseEntry]:
        client = self._session
        parent = client.get_node(self._node(tag)) if tag else client.nodes.objects
        children = self._wait(parent.get_children_descriptions(), requests=5)
        children = [child for child in children if child.NodeClass in (ua.NodeClass.Object, ua.NodeClass.Variable)]
        return [
            BrowseEntry(
                child.DisplayName.Text or child.BrowseName.Name,
                self._browsed(child.NodeId),
                child.NodeClass == ua.NodeClass.Variable,
            )
            for child in children[:_MOST_ENTRIES]
        ]

    def _browsed(self, node: ua.NodeId) -> str:
        """The usual short tag, pinned; or the full one, if the short one meant another node before a restart."""
        tag = node.to_string()
        in_full = self._in_full(node)
        return tag if self.pins.setdefault(tag, in_full) == in_full else in_full


class _LateOpcUaAnswer(LateAnswer):
    def __init__(self, status: "concurrent.futures.Future[ua.StatusCode]", abort: Callable[[], object]) -> None:
        self._status = status
        self._abort = abort

    def has_come(self) -> bool:
        status = self._status
        return (
            status.done() and not status.cancelled() and not status.exception() and values.is_decided(status.result())
        )

    def give_up(self) -> None:
        self._abort()


async def _written(client: Client, request: ua.WriteRequest) -> ua.StatusCode:
    """With no time-out, since the library's would throw a late answer away."""
    if (channel := client.uaclient.protocol) is None:
        return ua.StatusCode(ua.UInt32(ua.StatusCodes.BadServerNotConnected))
    try:
        response = ua.ua_binary.struct_from_binary(ua.WriteResponse, await channel.send_request(request, timeout=0))
        response.ResponseHeader.ServiceResult.check()
    except ua.UaStatusCodeError as error:
        return ua.StatusCode(error.code)
    (status,) = response.Results
    return status


async def _end(client: Client, patience: float) -> None:
    """A connection that is being replaced gets little time for its goodbye, since a safe write is waiting."""
    goodbye = asyncio.ensure_future(client.disconnect())
    await asyncio.wait([goodbye], timeout=patience)
    client.disconnect_socket()


async def _abort(client: Client) -> None:
    channel = client.uaclient.protocol
    if channel and channel.transport:
        drop_unsent(channel.transport.get_extra_info("socket"))
        channel.transport.abort()
    await _end(client, 0.0)


def _run_until_stopped(loop: asyncio.AbstractEventLoop) -> None:
    # Requests that were given up on fail later, with nobody left to tell.
    loop.set_exception_handler(lambda *_: None)
    loop.run_forever()
    for task in (tasks := asyncio.all_tasks(loop)):
        task.cancel()
    if tasks:
        loop.run_until_complete(asyncio.wait(tasks, timeout=1))
    loop.close()
