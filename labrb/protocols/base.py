"""What a protocol is. A file in this package that defines `PROTOCOL` adds one."""

import importlib
import pkgutil
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Any, Literal

import numpy as np
from pydantic import Field, PositiveFloat

from labrb.data.readings import Readings
from labrb.errors import unknown
from labrb.fitting.estimate import Estimate
from labrb.gates.circuits import Circuits, Gate
from labrb.protocols.analysis import Clouds, Plot, Table
from labrb.pulses.calibration import QubitCalibration
from labrb.schema import Model
from labrb.units import to_samples

MAX_SHOTS = 10**7


class Settings(Model):
    """How a protocol is run. Each protocol adds its own."""

    shots: int = Field(1000, ge=1, le=MAX_SHOTS)


class FitOptions(Model):
    """How data are analysed."""

    num_qubits: int | None = Field(None, ge=1, le=30)
    asymptote: float | None = Field(None, ge=0, le=1)
    method: Literal["profile", "linearised"] = "profile"
    pulses_per_clifford: PositiveFloat | None = None


@dataclass(frozen=True)
class Target:
    """The qubit that an experiment is designed for."""

    qubit: str
    calibration: QubitCalibration
    sample_rate: float

    def gate(self, name: str, **parameters: float) -> Gate:
        return Gate(name, (self.qubit,), **parameters)

    def on_grid(self, durations: np.ndarray) -> np.ndarray:
        """The distinct durations that the rig would really play for these."""
        return np.unique([to_samples(t, self.sample_rate) for t in durations]) / self.sample_rate


@dataclass(frozen=True, eq=False)
class Experiment:
    """Circuits, and the columns that say what each one is."""

    circuits: Circuits
    columns: Mapping[str, np.ndarray]

    @classmethod
    def of(cls, target: Target, circuits: list[list[Gate]], **columns: np.ndarray) -> "Experiment":
        return cls(Circuits.from_gates([target.qubit], circuits), columns)


@dataclass
class Findings:
    """What an analysis has found for one qubit. If its fit fails, what it has added stays."""

    estimates: dict[str, Estimate] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    plots: list[Plot | Clouds] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    verdict: str | None = None
    changes: dict[str, float] = field(default_factory=dict)
    settled: bool = True


@dataclass(frozen=True)
class Protocol:
    name: str
    settings: type[Settings]
    design: Callable[[Any, Target, np.random.Generator], Experiment]
    analyze: Callable[[Readings, FitOptions, Findings], None]  # May raise FitError.
    estimates: tuple[str, ...]  # Those that a failed fit reports, with its reason.


@cache
def protocols() -> dict[str, Protocol]:
    package = importlib.import_module("labrb.protocols")
    names = (f"labrb.protocols.{module.name}" for module in pkgutil.iter_modules(package.__path__))
    found = (getattr(importlib.import_module(name), "PROTOCOL", None) for name in names)
    return {protocol.name: protocol for protocol in found if protocol}


def find_protocol(name: str) -> Protocol:
    if name not in protocols():
        raise unknown("protocol", name, protocols())
    return protocols()[name]
