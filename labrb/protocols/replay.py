"""The analysis of a run or a file. A live run ends with this too."""

from dataclasses import replace
from typing import Any

from labrb.data.options import ReadOptions
from labrb.data.readings import Readings, Recording
from labrb.data.sources import Source, read
from labrb.errors import FitError, InputError, unknown
from labrb.fitting.discrimination import Discriminator
from labrb.fitting.estimate import Estimate
from labrb.protocols.analysis import Analysis, Clouds, Plot, Proposal
from labrb.protocols.base import Findings, FitOptions, Protocol, find_protocol, protocols


def analyze(source: Source, *, protocol: str | None = None, **options: Any) -> Analysis:
    """Analyse a saved run, someone else's file, a DataFrame or an xarray Dataset.

    The options are those of `labrb analyze`, such as `asymptote=0.5` or `num_qubits=2`.
    """
    read_options, fit_options = split_options(options)
    chosen = find_protocol(protocol) if protocol is not None else None
    recording = read(source, read_options)
    if chosen is None and recording.protocol is None:
        raise InputError(
            f"{recording.source or 'The data'} does not say which experiment it holds. "
            f"Give --protocol, one of: {', '.join(protocols())}."
        )
    return analyze_recording(
        recording, chosen or find_protocol(recording.protocol or ""), fit_options
    )


def split_options(options: dict[str, Any]) -> tuple[ReadOptions, FitOptions]:
    given = {name: value for name, value in options.items() if value is not None}
    known = [*FitOptions.model_fields, *ReadOptions.model_fields]
    for name in given.keys() - known:
        raise unknown("option", name, known)
    fit = {name: given.pop(name) for name in FitOptions.model_fields if name in given}
    return ReadOptions.parse(given, "Option"), FitOptions.parse(fit, "Option")


def analyze_recording(recording: Recording, protocol: Protocol, options: FitOptions) -> Analysis:
    several = len(recording.qubits) > 1
    estimates: dict[str, Estimate] = {}
    warnings, verdicts, proposals = list(recording.warnings), [], {}
    plots: list[Plot | Clouds] = []
    for qubit, readings in recording.qubits.items():
        found = _findings(protocol, readings, options, recording.source)
        key, label = (f"{qubit}.", f"{qubit}: ") if several else ("", "")
        estimates |= {key + name: estimate for name, estimate in found.estimates.items()}
        warnings += [label + warning for warning in found.warnings]
        verdicts += [label + found.verdict] if found.verdict else []
        plots += [replace(plot, title=label + plot.title) for plot in found.plots]
        if found.changes and readings.calibration:
            proposals[qubit] = Proposal(readings.calibration, found.changes, found.settled)
    return Analysis(
        protocol.name,
        recording.source,
        estimates,
        tuple(warnings),
        "; ".join(verdicts) or None,
        tuple(plots),
        proposals,
        recording.created,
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
