"""The open instruments of a Qblox station: which outputs labrb holds, and switching them off."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

from labrb.errors import InputError, RigError
from labrb_drivers.common import find_instrument
from labrb_drivers.qblox import running
from labrb_drivers.qblox.layout import FIRST_CHOICE, assign_sequencers
from labrb_drivers.qblox.ports import FluxPort, MixerPort, Port, module_name
from labrb_drivers.qblox.wiring import FluxWiring, Line, Wiring


class Rack:
    def __init__(self, wiring: Wiring, instruments: Mapping[str, Any]) -> None:
        self.wiring = wiring
        self.cluster = find_instrument(
            instruments, wiring.cluster, "the Cluster", "get_connected_modules"
        )
        self.sources: dict[str, Any] = {}
        self.analyzers: dict[str, Any] = {}
        self.scopes: dict[str, Any] = {}
        self._modules: dict[int, Any] = {}
        # Kept for later, so that `problems` can list them all.
        self._wrong_modules: dict[Line, str] = {}
        self._alone: list[Port] = []  # Every line, as it is when its qubit plays alone.
        self._in_use: dict[Line, Port] = {}  # Until they are known to be off.
        self._claimed: set[Line] | None = None
        for qubit, own in wiring.qubits.items():
            if name := own.spectrum_analyzer:
                self.analyzers[qubit] = find_instrument(
                    instruments, name, "an analyzer", "frequency", "power"
                )
            for name in filter(None, (own.drive.source, own.readout.source)):
                self.sources[name] = find_instrument(
                    instruments, name, "a source", "frequency", "status"
                )
            for line, cabled in own.lines().items():
                if self._find_module((qubit, line), cabled.slot, cabled.module):
                    self._alone.append(self._port((qubit, line), FIRST_CHOICE[line]))
            if own.pickup and self._find_module((qubit, "pickup"), own.pickup.slot, "QRM"):
                self.scopes[qubit] = self._modules[own.pickup.slot]

    def _find_module(self, line: Line, slot: int, wanted: str) -> bool:
        module = self.cluster.modules[slot - 1]
        if (found := module_name(module)) == wanted:
            self._modules[slot] = module
        else:
            self._wrong_modules[line] = (
                f"backend.qubits.{'.'.join(line)} needs a {wanted} in slot {slot} of "
                f"{self.cluster.name}, which {f'holds a {found}' if found else 'is empty'}. "
                "Correct the slot or the module."
            )
        return found == wanted

    def _port(self, line: Line, sequencer: int) -> Port:
        cabled = self.wiring.qubits[line[0]].lines()[line[1]]
        module = self._modules[cabled.slot]
        if isinstance(cabled, FluxWiring):
            return FluxPort(cabled, module, sequencer)
        return MixerPort(cabled, module, sequencer, self.sources.get(cabled.source or ""))

    def ports(self, qubits: Sequence[str]) -> dict[Line, Any]:
        """For these qubits to play together. It asks no instrument and changes nothing."""
        if wrong := [text for (qubit, _), text in self._wrong_modules.items() if qubit in qubits]:
            raise InputError(f"Station: {' '.join(wrong)}")
        sequencers = assign_sequencers(self.wiring, qubits)
        return {line: self._port(line, index) for line, index in sequencers.items()}

    def problems(self) -> list[str]:
        found = list(self._wrong_modules.values())
        if fault := running.system_fault(self.cluster):
            found.append(fault)
        return found + [
            f"{sequencer.full_name} has sync_en set, so labrb's sequencers would wait for it. "
            "Clear it, or reset the Cluster."
            for slot, module in self.cluster.get_connected_modules().items()
            if slot not in self._modules
            for sequencer in module.sequencers
            if sequencer.sync_en()
        ]

    def claim(self, ports: Mapping[Line, Port]) -> None:
        """Switch the other qubits off, and take these lines' outputs and sequencers."""
        if self._claimed == set(ports):
            return
        if failure := self.switch_off():
            raise RigError(failure)
        self._in_use = dict(ports)
        for module in self._modules.values():
            for sequencer in module.sequencers:
                sequencer.sync_en(False)
        # A flux line is at zero even while its qubit rests, or its neighbours would move.
        for port in self._alone:
            if isinstance(port, FluxPort):
                port.clear_outputs()
        for port in ports.values():
            port.claim()
        self._claimed = set(ports)

    def switch_off(self) -> str | None:
        """One instrument that fails must not leave the others on. Says what may still be on."""
        self._claimed = None
        steps: list[Callable[[], object]] = []
        if hasattr(self.cluster, "restore_connection"):
            steps.append(self.cluster.restore_connection)
        for port in (*self._in_use.values(), *self._alone):
            steps += port.steps_to_off()
        for module in self.scopes.values():
            sequencer = module.sequencers[FIRST_CHOICE["pickup"]]
            steps += [sequencer.stop_sequencer, partial(sequencer.sync_en, False)]
        errors = {k: _attempt([partial(own.status, False)]) for k, own in self.sources.items()}
        # A connection that dropped while it was idle shows only in the first attempt.
        errors[self.cluster.name] = _attempt(steps) and _attempt(steps)
        if not errors[self.cluster.name]:
            self._in_use = {}
        failures = [f"{name} ({error})" for name, error in errors.items() if error]
        if not failures:
            return None
        return (
            f"Cannot switch off {' and '.join(failures)}. Some outputs may still be on there, and "
            "the other instruments are off. Restore the connection, or power it down."
        )


def _attempt(steps: Sequence[Callable[[], object]]) -> str | None:
    """Takes every step that can be taken, and describes the first failure."""
    first = None
    for step in steps:
        try:
            step()
        except Exception as error:
            first = first or described(error)
            if isinstance(error, OSError):
                break  # Each further command could wait out the socket's timeout.
    return first


def described(error: Exception) -> str:
    # QCoDeS appends the parameter that it was setting to an error's arguments.
    reason = ", ".join(map(str, error.args)).strip().rstrip(".")
    return f"{type(error).__name__}: {reason}" if reason else type(error).__name__
