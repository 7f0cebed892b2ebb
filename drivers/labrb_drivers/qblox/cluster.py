"""The vendor's Cluster, opened only by its IP address and safe against a dropped connection."""

from collections.abc import Iterator
from contextlib import contextmanager
from ipaddress import IPv4Address
from typing import Any

from labrb.errors import InputError

try:
    import qblox_instruments
    from qblox_instruments.ieee488_2 import Ieee488_2, IpTransport
    from qblox_instruments.native.helpers import Ieee488_2Connection
    from qblox_instruments.pnp import resolve
    from qblox_instruments.types import DebugLevel
except ModuleNotFoundError as error:
    raise ImportError(f'{error}. Install it with: pip install "labrb[qblox]"') from error

SCPI_PORT = 5025


class _Transport(IpTransport):
    """The vendor's reads a closed socket for ever, and takes a late reply for the next one."""

    def __init__(self, host: str, port: int) -> None:
        self.failure: BaseException | None = None
        super().__init__(host, port)

    @contextmanager
    def _in_step(self) -> Iterator[None]:
        """Once a message is cut short, nothing more on this socket can be trusted."""
        if self.failure:
            raise self.failure
        try:
            yield
        except BaseException as error:
            self.failure = error
            raise

    def write_binary(self, *data: bytes) -> None:
        with self._in_step():
            super().write_binary(*data)

    def read_binary(self, size: int) -> bytes:
        data = bytearray()
        with self._in_step():
            while len(data) < size:
                if not (part := self._socket.recv(size - len(data))):
                    raise ConnectionError("the Cluster closed the connection")
                data += part
        return bytes(data)

    def readline(self) -> str:
        with self._in_step():
            if not (line := super().readline()).endswith("\n"):
                raise ConnectionError("the Cluster closed the connection")
        return line


class Cluster(qblox_instruments.Cluster):
    """Given anything but an address, the vendor's class searches the network."""

    def __init__(self, name: str, address: str | None = None, port: int = SCPI_PORT) -> None:
        try:
            self._endpoint = str(IPv4Address(str(address))), port
        except ValueError:
            raise InputError(
                f"Station: 'instruments.{name}.address' is {address!r}, and a Cluster is opened "
                "only by its IP address. Write four numbers with dots between them."
            ) from None
        # By default a refused setting or program is reported only at some later command.
        checks = DebugLevel.VERSION_AND_ERROR_CHECK
        super().__init__(name, f"ip://{self._endpoint[0]}", port, checks)
        self._connect()

    def restore_connection(self) -> None:
        """Connect again if the connection has failed. The modules keep their settings."""
        if self._transport.failure:
            self._connect()

    @contextmanager
    def scpi_transaction(self, slot: int, sequencer: int) -> Iterator[Any]:
        """Shots come over a socket of the module's own.

        After a failure it is discarded, or what is left in it would pass for the next batch.
        """
        connections = self._scpi_transaction_connection_map
        if slot not in connections:
            module = resolve(f"ip://{self._endpoint[0]}/{slot}")
            transport = _Transport(module.address, module.scpi_port)
            connections[slot] = Ieee488_2Connection(Ieee488_2(transport))
        try:
            with super().scpi_transaction(slot, sequencer) as transaction:
                yield transaction
        except BaseException:
            connections.pop(slot)._interface._transport.close()
            raise

    def _connect(self) -> None:
        self._scpi._transport.close()
        self._transport = self._scpi._transport = _Transport(*self._endpoint)

    def close(self) -> None:
        """The vendor's class leaves its sockets open."""
        for connection in vars(self).get("_scpi_transaction_connection_map", {}).values():
            connection._interface._transport.close()
        if transport := vars(self).get("_transport"):
            transport.close()
        super().close()
