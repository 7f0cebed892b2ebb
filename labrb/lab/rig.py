"""A station file, opened: its QCoDeS instruments and its backend."""

import importlib
import json
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout
from dataclasses import dataclass
from typing import Any

from qcodes.instrument import Instrument
from qcodes.station import Station

from labrb.errors import InputError, LabrbError, RigError
from labrb.lab.backend import Backend, Simulator
from labrb.lab.station_file import Plugin, StationFile


@dataclass(frozen=True)
class Rig:
    name: str
    backend: Backend
    station: Station
    simulator: Simulator | None

    def snapshot(self) -> dict[str, Any]:
        return self.station.snapshot(update=False)


@contextmanager
def open_rig(file: StationFile) -> Iterator[Rig]:
    """However the block ends, the outputs go off and the instruments close."""
    contents = file.contents
    backend_class = _import(contents.backend.type, "backend.type")
    for name, entry in contents.instruments.items():
        _import(entry.type, f"instruments.{name}.type")
    with ExitStack() as stack:
        simulator, arguments = None, {}
        if contents.simulation:
            simulator_class = _import(contents.simulation.type, "simulation.type")
            simulator = simulator_class(_settings(contents.simulation))
            stack.callback(simulator.close)
            arguments = simulator.connect({k: v.type for k, v in contents.instruments.items()})
        station = Station(default=False, use_monitor=False)
        entries = {k: v.model_dump(exclude_unset=True) for k, v in contents.instruments.items()}
        station.load_config(json.dumps({"instruments": entries}, default=str))
        instruments = {
            name: _load(station, name, arguments.get(name, {}), stack) for name in entries
        }
        backend = backend_class(_settings(contents.backend), instruments)
        stack.callback(backend.stop)
        if missing := [qubit for qubit in contents.qubits if qubit not in backend.qubits]:
            raise InputError(f"The station's backend has no cabling for {', '.join(missing)}.")
        yield Rig(file.name, backend, station, simulator)


def _settings(plugin: Plugin) -> dict[str, Any]:
    return dict(plugin.model_extra or {})


def _import(path: str, key: str) -> Any:
    module, _, name = path.rpartition(".")
    try:
        return getattr(importlib.import_module(module), name)
    except (ImportError, AttributeError, ValueError, TypeError) as error:
        raise InputError(f"Station: '{key}' is {path}, which cannot be loaded: {error}.") from None


def _load(station: Station, name: str, arguments: dict[str, Any], stack: ExitStack) -> Instrument:
    if Instrument.exist(name):
        raise RigError(f"An instrument named '{name}' is already open in this process. Close it.")
    # QCoDeS leaves the instrument open if one of its initial values is refused.
    stack.callback(_close, name)
    try:
        with redirect_stdout(sys.stderr):  # Drivers print a greeting, which would spoil --json.
            instrument = station.load_instrument(name, **arguments)
    except LabrbError:
        raise
    except Exception as error:
        cause = str(error.args[0] if error.args and isinstance(error.args[0], str) else error)
        if isinstance(error, ValueError | TypeError | AttributeError) or "Cannot resolve" in cause:
            raise InputError(f"Station: 'instruments.{name}' is wrong: {cause}") from None
        raise RigError(f"Cannot open the instrument '{name}': {cause}") from error
    return instrument


def _close(name: str) -> None:
    if Instrument.exist(name):
        Instrument.find_instrument(name).close()
