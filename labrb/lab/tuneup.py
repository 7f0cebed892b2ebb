"""The tune-up of each qubit, from its newest calibration to the next."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from qcodes.station import Station

from labrb.data.history import UNFINISHED
from labrb.errors import InputError, unknown
from labrb.lab.acquisition import Progress
from labrb.lab.session import DEFAULT_DATA, Session, open_session, parse_settings
from labrb.lab.station_file import read_station
from labrb.lab.steps import FIRST_SIGN_OF_LIFE, STEPS
from labrb.lab.tuner import Tuner
from labrb.lab.tuneup_result import QubitTuneUp, StepResult, TuneUp
from labrb.protocols.base import find_protocol, prepared_levels
from labrb.seeds import choose_seed


def tune_qubit(
    session: Session,
    qubit: str,
    seed: int,
    fresh: bool = False,
    orbit: Sequence[str] = (),
    skip: Sequence[str] = (),
) -> QubitTuneUp:
    """Stores what the steps that succeeded have found. With `orbit`, that is the only step."""
    if not session.rig.backend.limits.plays_pulses:
        raise InputError(f"{session.file.name} is a gate-level station, with no pulses to tune.")
    start, clock = session.tuning(qubit, fresh), session.rig_time
    # Starting values that cannot be played are bad input, and not a step's failure.
    session.rig.backend.prepare(prepared_levels([qubit], 2).circuits, {qubit: start.values})
    tuner = Tuner(session, start, seed, skip)
    steps = [tuner.orbit(orbit)] if orbit else tuner.run_graph(start.steps)
    done = set(start.steps)
    if done and not orbit and _failed(steps):
        # It has drifted further than the checks can follow, so search for it again.
        tuner.tuning = start.changed({})
        steps, done = tuner.run_graph(()), set()
    done |= {step.name for step in steps if step.status in ("updated", "in tolerance")}
    done -= {step.name for step in steps if step.status in ("failed", "skipped")}

    file, benchmark, after = None, None, start.values
    changed = tuner.tuning.values != start.values or start.edited
    history, failed = session.history(qubit), _failed(steps)
    # The rough values of a tune-up that failed must not replace those of one that finished.
    if (
        changed
        and not (failed and history.ends_finished())
        and (orbit or FIRST_SIGN_OF_LIFE in (*done, *skip))
    ):
        after = tuner.tuning.values
        runs = [Path(r.run or "").name for s in steps if s.status != "failed" for r in s.runs]
        station = session.file.starting_values[qubit]
        file = history.append(after, runs, station, sorted(done), UNFINISHED if failed else None)
        if not failed:
            tuner.tuning = session.tuning(qubit)
            benchmark = tuner.benchmark()
    rig_time = session.rig_time - clock
    notes = () if file else start.warnings
    return QubitTuneUp(start.values, after, tuple(steps), benchmark, file, rig_time, notes)


def _failed(steps: Sequence[StepResult]) -> bool:
    return any(step.status == "failed" and not step.optional for step in steps)


def calibrate(
    *,
    station: str | Path = "sim",
    qubits: str | Sequence[str] | None = None,
    data: str | Path = DEFAULT_DATA,
    seed: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    instruments: Station | None = None,
    fresh: bool = False,
    orbit: str | Sequence[str] | None = None,
    skip: str | Sequence[str] = (),
    progress: Progress | None = None,
) -> TuneUp:
    """Tune each qubit up and add the result to its history. See `.failures` for what went wrong.

    It checks the newest calibration and redoes what has drifted, or starts from the station's
    values if there is none or `fresh`. With `orbit`, it tunes those parameters on RB survival.
    `skip` names steps to leave out.
    """
    file, seed = read_station(station, overrides), choose_seed(seed)
    selected, parameters = file.select(qubits), ()
    if orbit is not None:
        given = {"parameters": None if orbit == "all" else orbit}
        parameters = parse_settings(find_protocol("orbit"), given).model_dump()["parameters"]
    names = [step.name for step in STEPS]
    skip = [name.strip() for name in skip.split(",")] if isinstance(skip, str) else skip
    for name in set(skip) - set(names):
        raise unknown("step", name, names)
    with open_session(file, data, progress, instruments) as session:
        return TuneUp({q: tune_qubit(session, q, seed, fresh, parameters, skip) for q in selected})
