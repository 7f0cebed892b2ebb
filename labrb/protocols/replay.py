"""The analysis of a recording, qubit by qubit. A live run ends with this too."""

from dataclasses import replace

from labrb.data.readings import Readings, Recording
from labrb.errors import FitError, InputError
from labrb.fitting.discrimination import Discriminator
from labrb.fitting.estimate import Estimate
from labrb.protocols.analysis import Analysis, Clouds, Plot, Proposal, Table
from labrb.protocols.base import Findings, FitOptions, Protocol


def analyze_recording(recording: Recording, protocol: Protocol, options: FitOptions) -> Analysis:
    several = len(recording.qubits) > 1
    estimates: dict[str, Estimate] = {}
    warnings, verdicts, proposals = list(recording.warnings), [], {}
    plots: list[Plot | Clouds] = []
    tables: list[Table] = []
    for qubit, readings in recording.qubits.items():
        found = _findings(protocol, readings, options, recording.source)
        key, label = (f"{qubit}.", f"{qubit}: ") if several else ("", "")
        estimates |= {key + name: estimate for name, estimate in found.estimates.items()}
        warnings += [label + warning for warning in found.warnings]
        verdicts += [label + found.verdict] if found.verdict else []
        plots += [replace(plot, title=label + plot.title) for plot in found.plots]
        tables += [replace(table, title=label + table.title) for table in found.tables]
        if found.changes and readings.calibration:
            proposals[qubit] = Proposal(readings.calibration, found.changes, found.settled)
    return Analysis(
        protocol.name,
        recording.source,
        estimates,
        tuple(warnings),
        "; ".join(verdicts) or None,
        tuple(plots),
        tuple(tables),
        proposals,
        recording.created,
        {qubit: own.calibration for qubit, own in recording.qubits.items() if own.calibration},
        next(iter(recording.qubits.values())).settings.get("gate"),
    )


def _findings(
    protocol: Protocol, readings: Readings, options: FitOptions, source: str | None
) -> Findings:
    found = Findings()
    try:
        protocol.analyze(readings, options, found)
    except FitError as error:
        found.changes.clear()
        for name in protocol.estimates:
            found.estimates.setdefault(name, Estimate(None, reason=str(error)))
    except InputError as error:
        raise InputError(f"{source or 'The data'}: {error}") from None
    if readings.clouds:
        try:
            boundary = Discriminator.train(readings.clouds).boundary()
        except FitError:
            boundary = None
        found.plots.append(Clouds("Readout", readings.clouds, boundary))
    return found
