"""Iterative RB (Sheldon et al.): a gate interleaved n times shows whether its error is coherent."""

from dataclasses import replace
from typing import Annotated, Self

import numpy as np
from pydantic import Field, field_validator

from labrb.data.readings import Readings
from labrb.errors import FitError, InputError
from labrb.fitting.decay import DecayFit, fit_decay
from labrb.fitting.estimate import Estimate, half_width_of
from labrb.fitting.intervals import linear_interval, rate_interval
from labrb.fitting.repeats import (
    CONDITIONAL_PHASE_WEIGHT,
    compare_growth,
    fit_growth,
    growth,
    quadratic_coefficient,
    rotation_weight,
)
from labrb.gates.circuits import Circuits
from labrb.gates.groups import find_group
from labrb.gates.names import clifford_of, parse_operation
from labrb.protocols.analysis import Plot, Table, Trace, describe
from labrb.protocols.base import Experiment, Findings, FitOptions, Protocol, Target
from labrb.protocols.benchmarking import (
    Benchmark,
    GateSettings,
    clifford_to_interleave,
    decay_data,
    decay_of,
    note_gate_on_each,
    random_sequences,
)
from labrb.protocols.decay_checks import misfit_warning, score_table
from labrb.units import format_quantity

LARGEST_RATE = 0.5  # That a series may add to the first. Past it, a turn of nε is no longer small.
LONGEST_PILOT = 1024
ONE_CZ = ("cz", "cnot", "cx")


class IterativeSettings(GateSettings):
    repeats: tuple[Annotated[int, Field(ge=0, le=1000)], ...] = tuple(range(17))

    @field_validator("repeats")
    @classmethod
    def _check_repeats(cls, repeats: tuple[int, ...]) -> tuple[int, ...]:
        if len(repeats) < 3 or len(set(repeats)) < len(repeats) or 0 not in repeats:
            raise ValueError("give 0 and at least two other numbers, each once")
        return tuple(sorted(repeats))

    def for_pilot(self, lengths: tuple[int, ...]) -> Self:
        pilot = super().for_pilot(tuple(m for m in lengths if m <= LONGEST_PILOT))
        return pilot.changed({"repeats": self.repeats[:: (len(self.repeats) - 1) // 2]})


def parts_of(gate: str) -> list[str]:
    return [part.strip() for part in gate.split(",")]


def design(settings: IterativeSettings, target: Target, rng: np.random.Generator) -> Experiment:
    """A composite's parts get series of their own, if they are Cliffords. All share n = 0."""
    qubits, group = target.qubits, find_group(len(target.qubits))
    parts = {part: clifford_of(part, qubits) for part in parts_of(settings.gate)}
    whole = {settings.gate: clifford_to_interleave(settings.gate, qubits)}
    elements = whole if None in parts.values() else whole | parts
    gates, cliffords = list(elements), group.operations(qubits)
    series = [(k, n) for k in range(len(gates)) for n in settings.repeats if n or k == 0]
    sequences = [
        sequence
        for k, n in series
        for sequence in random_sequences(
            settings, rng, elements[gates[k]], len(cliffords) + k, n, group
        )
    ]
    columns = {name: np.tile(values, len(series)) for name, values in settings.columns().items()}
    which, columns["repeats"] = np.repeat(
        series, len(settings.lengths) * settings.sequences, axis=0
    ).T
    if len(gates) > 1:
        columns["gate"] = np.array(gates)[which]
    operations = [*cliffords, *(parse_operation(gate, qubits) for gate in gates)]
    return Experiment(Circuits.from_codes(qubits, operations, sequences), columns)


def analyze(readings: Readings, options: FitOptions, found: Findings) -> None:
    repeats = readings.column("repeats")
    gate = readings.columns.get("gate", np.full(len(repeats), readings.settings.get("gate", "")))
    whole = max(gate[repeats > 0].tolist() or [""], key=lambda name: len(parts_of(name)))
    if strangers := set(gate[repeats > 0].tolist()) - {whole, *parts_of(whole)}:
        raise InputError(
            f"The rows are of several gates: {', '.join(sorted({whole, *strangers}))}."
        )
    counts = np.unique(repeats[(gate == whole) | (repeats == 0)])
    if len(counts) < 3:
        raise InputError("Iterative RB needs at least three different numbers of repeats.")
    series = np.where((gate == whole) | (repeats == 0), np.searchsorted(counts, repeats), -1)
    # The first rate is that of the first series, and each other is what its series adds.
    free = np.column_stack([np.ones(len(counts)), np.eye(len(counts))[:, 1:]])
    benchmark = Benchmark(readings, options, found, series, free, [f"n = {n}" for n in counts])
    alphas = [decay_of(linear_interval(benchmark.fit, row)) for row in free]
    rates = free @ benchmark.fit.parameters[: len(counts)]
    trace = Trace.of_estimates(whole or "α", counts, alphas)
    position = len(found.plots)
    plot = Plot("Decay against repeats", "Repeats n", "α", (trace,))
    found.plots.append(plot)
    _tabulate(counts, alphas, rates, found)

    usable = np.logical_and.accumulate(rates - rates[0] < LARGEST_RATE)
    if usable.sum() < 3:
        raise FitError("The gate's error is too large to follow over three repeats. Calibrate it.")
    if not usable.all():
        found.warnings.append(f"Past n = {counts[usable][-1]} the decay is too fast to be used.")
    data = decay_data(readings, np.where(series < usable.sum(), series, -1), free)
    note_gate_on_each(readings, found)
    weight = _weight(whole, benchmark.dimension, found)
    fit = fit_growth(data, counts[usable], options.asymptote, 1 / benchmark.dimension, weight)
    _report_growth(fit, weight, benchmark, found)
    if counts[0] == 0:
        benchmark.report_reference(rate_interval(fit, 0))
    traces = [replace(trace, curve=_curve(fit, counts[usable][-1], weight))]
    if len(set(gate[repeats > 0])) > 1:
        traces += _compare_with_parts(readings, gate, whole, counts[usable], benchmark, found)
    found.plots[position] = replace(plot, traces=tuple(traces))


def _tabulate(
    counts: np.ndarray, alphas: list[Estimate], rates: np.ndarray, found: Findings
) -> None:
    found.tables.append(score_table("Models of α(n)", compare_growth(counts, np.exp(-rates))))
    # Incoherent decay is exponential in n, which the paper's models can take for a term in n².
    found.tables.append(score_table("Models of -ln α(n)", compare_growth(counts, rates)))
    rows = tuple((int(n), a.value, a.low, a.high) for n, a in zip(counts, alphas, strict=True))
    found.tables.append(Table("α(n)", ("repeats", "alpha", "low", "high"), rows, is_result=False))


def _curve(fit: DecayFit, last: int, weight: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    n = np.linspace(0, last, 50)
    rows = np.column_stack([np.ones(len(n)), n, growth(n, fit.parameters[2], weight)])
    alpha = np.exp(-rows @ fit.parameters[:3])
    return n, alpha, alpha * fit.half_widths(rows)


def _weight(gate: str, dimension: int, found: Findings) -> float:
    """A decay gives the size of an error and not its kind, so the angle's meaning is a choice."""
    if dimension == 4 and "," not in gate and gate.split(":")[0].strip().lower() in ONE_CZ:
        found.notes.append(
            "angle_error is the CZ's conditional phase less π, if its single-qubit phases are "
            "right. An error of 0.87 times that in one of those would decay alike."
        )
        return CONDITIONAL_PHASE_WEIGHT
    if dimension > 2:
        found.notes.append("angle_error is the rotation of one qubit that would decay alike.")
    return rotation_weight(dimension)


def _report_growth(fit: DecayFit, weight: float, benchmark: Benchmark, found: Findings) -> None:
    coefficient = quadratic_coefficient(fit)
    found.estimates["angle_error"] = coefficient.mapped(lambda q: np.sqrt(2 * q / weight), "rad")
    found.estimates["incoherent_error"] = benchmark.error(rate_interval(fit, 1))
    once = np.append([0, 1], growth(np.ones(1), fit.parameters[2], weight))
    found.estimates["gate_error"] = benchmark.error(linear_interval(fit, once))
    found.verdict = "incoherent" if coefficient.low == 0 else "coherent"
    found.next_step = (
        "The gate turns by the wrong angle. Run labrb calibrate."
        if found.verdict == "coherent"
        else "The angle is right. Errors across the axis cancel on repeating, and do not show."
    )
    incoherent, shift = found.estimates["incoherent_error"], benchmark.error(coefficient).value
    if shift and shift > half_width_of(incoherent) / 2:
        found.warnings.append(
            "If the Cliffords share this error, as they do a wrong amplitude, incoherent_error and "
            f"gate_error are off by up to {format_quantity(shift, digits=1)} or so, which their "
            "intervals leave out. The angle is not affected."
        )
    if problem := misfit_warning(fit):
        found.warnings.append(f"The fit of α(n): {problem}")


def _compare_with_parts(
    readings: Readings,
    gate: np.ndarray,
    whole: str,
    counts: np.ndarray,
    benchmark: Benchmark,
    found: Findings,
) -> list[Trace]:
    """One fit of every series. Gate k adds n times its error, and a term that is zero at n = 1."""
    repeats, parts = readings.column("repeats"), parts_of(whole)
    gates = [whole, *dict.fromkeys(parts)]
    for name in gates:
        if len(set(repeats[gate == name]) & set(counts) - {0}) < 2:
            raise InputError(f"{name} needs rows at two or more of the repeats of {whole}.")
    which = np.array([gates.index(name) if n else 0 for name, n in zip(gate, repeats, strict=True)])
    series = np.where(
        np.isin(repeats, counts), which * len(counts) + np.searchsorted(counts, repeats), -1
    )
    terms = np.column_stack([counts, counts * (counts - 1)])
    design = np.column_stack(
        [np.ones(len(gates) * len(counts)), np.kron(np.eye(len(gates)), terms)]
    )
    data = decay_data(readings, series, design)
    fit = fit_decay(data, benchmark.options.asymptote, 1 / benchmark.dimension)
    unit = np.eye(design.shape[1])
    # The parts' terms, added up, are what the composite would have if they did not interact.
    added = np.sum([unit[1 + 2 * gates.index(part) :][:2] for part in parts], axis=0)
    errors = {name: linear_interval(fit, unit[1 + 2 * k]) for k, name in enumerate(gates)}
    errors["product of the parts"] = linear_interval(fit, added[0])
    rows = tuple((name, *describe(benchmark.error(rate))) for name, rate in errors.items())
    found.tables.append(Table("The composite and its parts", ("gate", "error", "interval"), rows))
    excess = found.estimates["excess_error"] = benchmark.error(
        linear_interval(fit, unit[1] - added[0])
    )
    if (excess.low or 0) > 0:
        found.next_step = (
            f"{whole} is worse than its parts. Look for overlap: labrb run axis --scan true."
        )
    product = unit[0] + terms @ added
    alpha = np.exp(-product @ fit.parameters[: len(unit)])
    curve = counts, alpha, alpha * fit.half_widths(product)
    return [Trace("product of the parts", counts[:0], alpha[:0], curve=curve)]


PROTOCOL = Protocol(
    "iterative",
    IterativeSettings,
    design,
    analyze,
    ("angle_error", "incoherent_error", "gate_error"),
    most_qubits=2,
)
