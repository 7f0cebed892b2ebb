"""The tune-up: calibration protocols in order, each repeated until its correction is small."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from labrb.data.store import read_header
from labrb.lab.acquisition import Progress
from labrb.lab.session import DEFAULT_DATA, Session, open_session, parse_settings
from labrb.lab.station_file import read_station
from labrb.protocols.analysis import Analysis
from labrb.protocols.base import find_protocol
from labrb.pulses.calibration import QubitCalibration, value_as_text
from labrb.seeds import choose_seed, derive_seed
from labrb.units import format_duration

MAX_ROUNDS = 5


@dataclass(frozen=True)
class Step:
    protocol: str
    settings: Mapping[str, Any] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return " ".join([self.protocol, *map(str, self.settings.values())])


# A detuning looks like a DRAG error, and DRAG shifts the amplitudes a little: hence this order.
STEPS = (
    Step("rabi"),
    Step("ramsey"),
    Step("drag"),
    *(Step("amplitude", {"gate": gate}) for gate in ("X90", "X", "Y90", "Y")),
    Step("readout"),
    Step("t1"),
    Step("echo"),
)


@dataclass(frozen=True)
class QubitTuneUp:
    before: QubitCalibration
    after: QubitCalibration
    runs: tuple[Analysis, ...]
    file: Path | None  # The stored calibration. None if no step succeeded.
    failure: str | None
    rig_time: float
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class TuneUp:
    qubits: Mapping[str, QubitTuneUp]

    @property
    def failures(self) -> list[str]:
        return [f"{name}: {qubit.failure}" for name, qubit in self.qubits.items() if qubit.failure]

    def to_dict(self) -> dict[str, Any]:
        """The object that `--json` prints."""
        estimates, warnings = {}, list(self.failures)
        for name, qubit in self.qubits.items():
            prefix = f"{name}." if len(self.qubits) > 1 else ""
            warnings += [f"{name}: {warning}" for warning in qubit.warnings]
            for analysis in qubit.runs:
                # The others are what was left to correct, and not properties of the qubit.
                for key in ("qubit_frequency", "drag", "assignment_fidelity", "t1", "t2"):
                    if key in analysis.estimates and (key, analysis.protocol) != ("t2", "ramsey"):
                        estimates[prefix + key] = analysis.estimates[key].to_dict()
        return {
            "protocol": "calibrate",
            "run": None,
            "warnings": warnings,
            "verdict": "failed" if self.failures else None,
            "estimates": estimates,
            "qubits": {
                name: {
                    "file": qubit.file and str(qubit.file),
                    "runs": [analysis.run for analysis in qubit.runs],
                    "rig_time": qubit.rig_time,
                    "before": qubit.before.model_dump(),
                    "after": qubit.after.model_dump(),
                }
                for name, qubit in self.qubits.items()
            },
        }

    def __str__(self) -> str:
        lines = []
        for name, qubit in self.qubits.items():
            cost = f"{len(qubit.runs)} runs, {format_duration(qubit.rig_time)} on the rig"
            lines.append(f"calibrate {name}: {qubit.file or 'nothing changed'} ({cost})")
            rows = changes_as_text(qubit.before, qubit.after)
            lines += [f"  {key:<18} {old:>14}  ->  {new}" for key, old, new in rows]
            lines += [f"  Warning: {warning}" for warning in qubit.warnings]
        return "\n".join(lines)


def changes_as_text(before: QubitCalibration, after: QubitCalibration) -> list[tuple[str, ...]]:
    """The key, the old value and the new value of everything that differs."""
    old = before.flat()
    differing = {key: new for key, new in after.flat().items() if new != old.get(key)}
    return [(k, value_as_text(k, old.get(k)), value_as_text(k, v)) for k, v in differing.items()]


def tune_qubit(session: Session, qubit: str, seed: int, fresh: bool = False) -> QubitTuneUp:
    """Stops at the first step that fails, and stores what the steps before it found."""
    start = tuning = session.tuning(qubit, fresh)
    runs: list[Analysis] = []
    warnings, accepted, failure = list(start.warnings), 0, None
    for step in STEPS:
        protocol = find_protocol(step.protocol)
        settings, trial = parse_settings(protocol, step.settings), tuning
        for round_ in range(MAX_ROUNDS):
            run_seed = derive_seed(seed, qubit, step.name, round_)
            runs.append(session.measure(protocol, settings, trial, run_seed, step.name))
            proposal = runs[-1].proposals.get(qubit)
            if proposal is None:
                failure = f"The {step.name} step failed. {' '.join(runs[-1].reasons())}"
                break
            trial = replace(trial, values=trial.values.changed(proposal.changes), file=None)
            if proposal.settled:
                break
        else:
            failure = f"The {step.name} step did not settle in {MAX_ROUNDS} rounds."
        if failure:
            break
        tuning, accepted = trial, len(runs)
        if step.protocol != "rabi":  # Only a first guess, which later steps replace.
            own = (warning for warning in runs[-1].warnings if warning not in start.warnings)
            warnings += [f"{step.name}: {warning}" for warning in own]

    paths = [Path(analysis.run or "") for analysis in runs]
    file = None
    if accepted:
        behind = [path.name for path in paths[:accepted]]
        station = session.file.starting_values[qubit]
        file = session.history(qubit).append(tuning.values, behind, station)
    rig_time = sum(read_header(path)["rig_time"] for path in paths)
    return QubitTuneUp(
        start.values, tuning.values, tuple(runs), file, failure, rig_time, tuple(warnings)
    )


def calibrate(
    *,
    station: str | Path = "sim",
    qubits: str | Sequence[str] | None = None,
    data: str | Path = DEFAULT_DATA,
    seed: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    fresh: bool = False,
    progress: Progress | None = None,
) -> TuneUp:
    """Tune each qubit up and add the result to its history. See `.failures` for what went wrong.

    It starts from the newest calibration, or from the station's values if `fresh`.
    """
    file, seed = read_station(station, overrides), choose_seed(seed)
    selected = file.select(qubits)
    with open_session(file, data, progress) as session:
        return TuneUp({qubit: tune_qubit(session, qubit, seed, fresh) for qubit in selected})
