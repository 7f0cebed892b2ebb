"""Serves a SCPI instrument on a loopback socket."""

import re
import socket
import threading
from collections.abc import Iterator
from contextlib import suppress

from labrb_sim.instruments.tektronix.scpi import Message, ScpiInstrument

HOST = "127.0.0.1"
# Text up to a newline, or up to a # that is outside quotes and follows a comma.
_TEXT = re.compile(rb'(?:"[^"\n]*"|[^"\n])*?, *(?=#[1-9])|[^\n]*\n')


class Framer:
    """Splits a stream into messages. A block is counted out, and needs no newline after it."""

    def __init__(self) -> None:
        self._pending = bytearray()

    def feed(self, data: bytes) -> Iterator[Message]:
        pending = self._pending
        pending += data
        while match := _TEXT.match(pending):
            end, block = match.end(), None
            text = pending[:end].decode("latin-1")
            if not text.endswith("\n"):
                start = end + 2 + pending[end + 1] - ord("0")
                if len(pending) < start:
                    return
                if (digits := pending[end + 2 : start]).isdigit():
                    end = start + int(digits)
                    if len(pending) < end:
                        return
                    block = bytes(memoryview(pending)[start:end])
                elif not (end := pending.find(b"\n", end) + 1):  # No block after all.
                    return
                else:
                    text = pending[:end].decode("latin-1")
            del pending[:end]
            yield Message(text.strip(), block)


class Server:
    def __init__(self, instrument: ScpiInstrument) -> None:
        self.instrument = instrument
        self._listener = socket.create_server((HOST, 0))
        self.port: int = self._listener.getsockname()[1]
        self._lock, self._closing = threading.Lock(), False
        self._clients: dict[socket.socket, threading.Thread] = {}
        self._acceptor = threading.Thread(target=self._accept, daemon=True)
        self._acceptor.start()

    @property
    def address(self) -> str:
        return f"TCPIP0::{HOST}::{self.port}::SOCKET"

    def hang_up(self) -> None:
        """On every client. They may connect again."""
        for client in list(self._clients):
            with suppress(OSError):
                client.shutdown(socket.SHUT_RDWR)

    def close(self) -> None:
        if self._closing:
            return
        self._closing = True
        # Closing a listener does not wake its thread on every system, and a connection does.
        with suppress(OSError):
            socket.create_connection((HOST, self.port), timeout=5).close()
        self._acceptor.join()
        self.hang_up()
        for thread in self._clients.values():
            thread.join()

    def _accept(self) -> None:
        with self._listener:
            while not self._closing:
                client, _ = self._listener.accept()
                self._clients[client] = threading.Thread(
                    target=self._serve, args=[client], daemon=True
                )
                self._clients[client].start()

    def _serve(self, client: socket.socket) -> None:
        framer = Framer()
        with client, suppress(OSError):
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while data := client.recv(2**20):
                for message in framer.feed(data):
                    with self._lock:
                        reply = self.instrument.execute(message)
                    if reply is not None:
                        client.sendall(reply.encode("latin-1") + b"\n")
