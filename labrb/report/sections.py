"""What a report says about each kind of result."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from labrb.lab.tuneup import TuneUp, changes_as_text
from labrb.protocols.analysis import Analysis, Clouds, Plot, Table, Trace, describe
from labrb.pulses.calibration import value_as_text
from labrb.units import format_duration

CHANGES = ("setting", "before", "after")
TRACKED = ("error_per_clifford", "gate_error", "t1", "t2", "qubit_frequency", "assignment_fidelity")


@dataclass(frozen=True)
class Section:
    title: str
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()
    tables: Sequence[Table] = ()
    plots: Sequence[Plot | Clouds] = ()
    details: Sequence[Table] = ()  # Folded away.


def of_analysis(analysis: Analysis, title: str | None = None) -> Section:
    rows = tuple((name, *describe(e), e.method) for name, e in analysis.estimates.items())
    tables = [
        Table("Estimates", ("quantity", "value", "interval", "method"), rows),
        *analysis.tables,
    ]
    for qubit, proposal in analysis.proposals.items():
        changes = changes_as_text(proposal.before, proposal.before.changed(proposal.changes))
        tables.append(Table(f"Proposed calibration of {qubit}", CHANGES, tuple(changes)))
    details = [
        Table(
            f"Calibration of {qubit} in this run",
            ("setting", "value"),
            tuple((key, value_as_text(key, value)) for key, value in values.flat().items()),
        )
        for qubit, values in analysis.calibration.items()
    ]
    notes = [analysis.run, analysis.created, analysis.verdict and f"Verdict: {analysis.verdict}"]
    return Section(
        title or analysis.protocol,
        list(filter(None, notes)),
        [*(f"No number: {reason}" for reason in analysis.reasons()), *analysis.warnings],
        tables,
        analysis.plots,
        details,
    )


def of_tune_up(tune_up: TuneUp) -> list[Section]:
    sections = []
    for name, qubit in tune_up.qubits.items():
        plots = [p for run in qubit.runs for p in run.plots if isinstance(p, Plot)]
        clouds = [p for run in qubit.runs for p in run.plots if isinstance(p, Clouds)]
        changes = tuple(changes_as_text(qubit.before, qubit.after))
        cost = f"{len(qubit.runs)} runs, {format_duration(qubit.rig_time)} on the rig"
        sections.append(
            Section(
                f"Tune-up of {name}",
                [cost, f"Stored as {qubit.file}" if qubit.file else "Nothing was changed"],
                list(filter(None, (qubit.failure, *qubit.warnings))),
                [Table("Calibration before and after", CHANGES, changes)],
                [*plots, *clouds[-1:]],
            )
        )
    return sections


def over_time(analyses: Sequence[Analysis]) -> list[Section]:
    """A plot of each tracked quantity that at least two runs give."""
    series: dict[tuple[str, str], dict[str, list[tuple[np.datetime64, float, float, float]]]] = {}
    for analysis in analyses:
        for key, e in analysis.estimates.items():
            qubit, _, name = key.rpartition(".")
            if name not in TRACKED or analysis.created is None or e.value is None:
                continue
            time = np.datetime64(datetime.fromisoformat(analysis.created).replace(tzinfo=None))
            own = (qubit or ",".join(analysis.calibration), analysis.protocol, analysis.gate)
            below, above = (abs(e.value - (e.value if x is None else x)) for x in (e.low, e.high))
            rows = series.setdefault((name, e.unit), {}).setdefault(" ".join(filter(None, own)), [])
            rows.append((time, e.value, below, above))
    plots = []
    for (name, unit), traces in series.items():
        if sum(map(len, traces.values())) < 2:
            continue
        columns = {k: [np.array(c) for c in zip(*rows, strict=True)] for k, rows in traces.items()}
        drawn = tuple(Trace(k, x, y, np.array(errors)) for k, (x, y, *errors) in columns.items())
        values = np.concatenate([trace.y for trace in drawn])
        wide = bool(values.min() > 0 and values.max() > 10 * values.min())
        label = name.replace("_", " ")
        plots.append(
            Plot(f"{label} over time", "Time (UTC)", label, drawn, "", unit, logarithmic_y=wide)
        )
    return [Section("Over time", ["Bars are 95% intervals"], plots=plots)] if plots else []
