"""The connection to one SCPI instrument: its error queue, its timeouts and its recovery."""

import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from operator import attrgetter
from typing import Any

from pyvisa.errors import Error as VisaError

from labrb.errors import RigError

LONGEST_QUEUE = 32
ROUNDING = 0.005  # Volts or dB by which an instrument may round a setting.


class Link:
    SETTINGS: tuple[str, ...] = ()  # Parameters that the station sets, and a restart would lose.

    def __init__(self, instrument: Any, timeout: float) -> None:
        self.instrument, self.name, self.timeout = instrument, instrument.name, timeout
        self.handle = instrument.visa_handle
        self._broken = False
        self._before_break: dict[str, Any] = {}
        self._configure()

    @contextmanager
    def talking(self, doing: str, further: float = 0.0) -> Iterator[None]:
        """Each exchange inside may take `further` seconds more than the usual timeout."""
        try:
            if self._broken:
                self._reconnect()
            self.handle.timeout = 1000 * (self.timeout + further)
            yield
        except (VisaError, OSError) as error:
            self._break()
            cause = getattr(error, "description", None) or getattr(error, "strerror", None)
            raise RigError(
                f"Lost the connection to {self.name} while {doing} "
                f"({str(cause or error).rstrip('.')}; the timeout is "
                f"{self.timeout + further:.3g} s). Check its power and its network cable."
            ) from error
        except KeyboardInterrupt:
            self._break()
            raise

    @contextmanager
    def checked(self, doing: str, further: float = 0.0) -> Iterator[None]:
        """As `talking`, and then the commands have finished and left no error."""
        with self.talking(doing, further):
            yield
            self.instrument.ask("*OPC?")
            errors = self.errors()
        if errors:
            raise RigError(f"{self.name} reported an error while {doing}: {'; '.join(errors)}.")

    def require_no_error(self) -> None:
        """An instrument refuses a setting of the station only by an entry in its queue."""
        with self.talking("reading its errors"):
            errors = self.errors()
        if errors:
            raise RigError(
                f"{self.name} holds an earlier error: {'; '.join(errors)}. Run again, and if it "
                "comes back, check the instrument's parameters in the station."
            )

    def require_no_restart(self) -> None:
        """After a lost connection, a run may go on only with the settings that it had."""
        for name, before in self._before_break.items():
            with self.talking("reading its settings"):
                now = attrgetter(name)(self.instrument).get()
            if now != before and not (isinstance(now, float) and abs(now - before) <= ROUNDING):
                raise RigError(
                    f"{self.name} came back with {name} at {now}, and had {before}. It may have "
                    "restarted. Run again or resume, which applies the station's settings."
                )
        self._before_break = {}

    def errors(self) -> list[str]:
        """Empties the error queue."""
        found: list[str] = []
        for _ in range(LONGEST_QUEUE):
            entry = self.instrument.ask("SYSTem:ERRor?").strip()
            if entry.partition(",")[0].lstrip("+") == "0":
                break
            found.append(entry)
        return found

    def send_block(self, send: Callable[[], None]) -> None:
        """On a raw socket pyvisa-py writes with no timeout, and QCoDeS ends no block."""
        watchdog = threading.Timer(self.handle.timeout / 1000, self._hang_up)
        watchdog.start()
        try:
            send()
        finally:
            watchdog.cancel()
        if self.handle.resource_name.endswith("SOCKET"):
            self.handle.write("")

    def insist(self, action: Callable[[], None], doing: str) -> None:
        """Tries once more, on a new connection if the first has failed."""
        with suppress(RigError), self.talking(doing):
            action()
            return
        with self.talking(doing):
            action()

    def _break(self) -> None:
        """Ends this connection, on which a late reply would be taken for the next answer."""
        self._broken = True
        if not self._before_break:
            caches = {name: attrgetter(name)(self.instrument).cache for name in self.SETTINGS}
            self._before_break = {name: own.get() for name, own in caches.items() if own.valid}

    def _reconnect(self) -> None:
        endings = self.handle.read_termination, self.handle.write_termination
        with suppress(VisaError, OSError):
            self.handle.close()
        try:
            self.handle.open(open_timeout=round(1000 * self.timeout))
        except Exception as error:  # pyvisa-py raises a bare Exception.
            raise ConnectionError(str(error)) from error
        self.handle.read_termination, self.handle.write_termination = endings
        self._configure()
        self._broken = False

    def _configure(self) -> None:
        # Otherwise a query after a write waits 40 ms for an acknowledgement.
        if raw := self._socket():
            raw.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def _hang_up(self) -> None:
        if raw := self._socket():
            with suppress(OSError):
                raw.shutdown(socket.SHUT_RDWR)

    def _socket(self) -> socket.socket | None:
        """Only pyvisa-py's raw sockets have one."""
        session = getattr(self.handle.visalib, "sessions", {}).get(self.handle.session)
        interface = getattr(session, "interface", None)
        return interface if isinstance(interface, socket.socket) else None
