"""An open rig with its data folder: where protocols are run."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from labrb.data.files import make_folder
from labrb.data.history import History, newer_values, read_entry
from labrb.data.store import new_run_path
from labrb.errors import InputError
from labrb.lab.acquisition import Progress, acquire
from labrb.lab.rig import Rig, open_rig
from labrb.lab.station_file import StationFile, read_station
from labrb.protocols.analysis import Analysis
from labrb.protocols.base import Protocol, Settings, Target, find_protocol
from labrb.protocols.replay import analyze
from labrb.pulses.calibration import QubitCalibration
from labrb.seeds import choose_seed, stream

DEFAULT_DATA = "labrb-data"


@dataclass(frozen=True)
class Tuning:
    """The values with which a qubit is played, and where they came from."""

    qubit: str
    values: QubitCalibration
    file: Path | None = None
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Session:
    file: StationFile
    rig: Rig
    data: Path
    progress: Progress | None

    def history(self, qubit: str) -> History:
        return History.of(self.data, self.file.name, qubit)

    def tuning(self, qubit: str, fresh: bool = False) -> Tuning:
        """The newest calibration, or the station's starting values if there is none or `fresh`."""
        files = self.history(qubit).files()
        if fresh or not files:
            return Tuning(qubit, self.file.contents.qubits[qubit])
        entry = read_entry(files[-1])
        values = entry.values.changed(newer_values(entry, self.file.starting_values[qubit]))
        stored = entry.values.flat()
        replaced = ", ".join(key for key, value in values.flat().items() if value != stored[key])
        warning = f"The station's newer values replace those of calibration {files[-1].stem}: "
        return Tuning(qubit, values, files[-1], (f"{warning}{replaced}.",) if replaced else ())

    def target(self, tuning: Tuning) -> Target:
        return Target(tuning.qubit, tuning.values, self.rig.backend.limits.sample_rate)

    def measure(
        self, protocol: Protocol, settings: Settings, tuning: Tuning, seed: int, label: str = ""
    ) -> Analysis:
        """Acquire and save a run, then analyse what was saved."""
        rng = stream(seed, "sequences", tuning.qubit)
        experiment = protocol.design(settings, self.target(tuning), rng)
        path = new_run_path(self.data, protocol.name)
        attributes = {
            "protocol": protocol.name,
            "settings": settings.model_dump(),
            "calibration_file": tuning.file and tuning.file.relative_to(self.data).as_posix(),
            "station_file": self.file.contents.model_dump(exclude_unset=True),
            "warnings": tuning.warnings,
        }

        def progress(done: int, total: int) -> None:
            if self.progress:
                self.progress(f"{tuning.qubit} {label or protocol.name}", done, total)

        calibration = {tuning.qubit: tuning.values}
        acquire(self.rig, experiment, calibration, settings.shots, seed, path, attributes, progress)
        return analyze(path)


@contextmanager
def open_session(
    file: StationFile, data: str | Path, progress: Progress | None = None
) -> Iterator[Session]:
    with open_rig(file) as rig:
        make_folder(Path(data))
        yield Session(file, rig, Path(data), progress)


def parse_settings(protocol: Protocol, settings: Mapping[str, Any]) -> Settings:
    given = {
        name: value.tolist() if isinstance(value, np.ndarray | np.generic) else value
        for name, value in settings.items()
        if value is not None
    }
    return protocol.settings.parse(given, f"Settings of {protocol.name}")


def one_qubit(file: StationFile, qubits: str | Sequence[str] | None) -> str:
    selected = file.select(qubits)
    if len(selected) > 1:
        raise InputError(
            f"A run takes one qubit. Choose one of {', '.join(selected)} with --qubits."
        )
    return selected[0]


def run(
    protocol: str,
    *,
    station: str | Path = "sim",
    qubits: str | Sequence[str] | None = None,
    data: str | Path = DEFAULT_DATA,
    seed: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    progress: Progress | None = None,
    **settings: Any,
) -> Analysis:
    """Acquire, save and analyse one protocol, with the newest calibration in `data`.

    `settings` are the protocol's own, such as `lengths`, `sequences`, `shots` and `gate`.
    `overrides` replaces values of the station file by dotted key.
    """
    chosen, seed = find_protocol(protocol), choose_seed(seed)
    parsed = parse_settings(chosen, settings)
    file = read_station(station, overrides)
    qubit = one_qubit(file, qubits)
    with open_session(file, data, progress) as session:
        return session.measure(chosen, parsed, session.tuning(qubit), seed)
