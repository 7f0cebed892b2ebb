"""What the randomized benchmarking protocols share: their sequences, their fit and its plot."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, field_validator

from labrb.data.limits import check_run_size
from labrb.data.readings import Readings
from labrb.errors import FitError, InputError
from labrb.fitting.decay import DecayFit, fit_decay
from labrb.fitting.decay_data import DecayData
from labrb.fitting.estimate import Estimate
from labrb.fitting.forecast import MAX_LENGTH
from labrb.fitting.intervals import asymptote_interval, rate_interval
from labrb.fitting.linearised import Linearised
from labrb.gates.cliffords import PULSES_PER_CLIFFORD, THEN
from labrb.gates.groups import SINGLE, Group
from labrb.gates.names import clifford_of, fewest_qubits, is_for_any_qubit, name_of_matrix
from labrb.protocols.analysis import Plot, Trace
from labrb.protocols.base import Findings, FitOptions, Settings, count_qubits
from labrb.protocols.decay_checks import check_decay

CLIFFORDS = len(THEN)
MAX_CLIFFORDS = 10**9  # In one series of a run.
LOW_ASYMPTOTE = 0.85  # Of 1/d. One leaking qubit leads to 2/3 of it.
# For a choice among numbers, which the command line gives as text.
FROM_TEXT = BeforeValidator(lambda x: int(x) if isinstance(x, str) and x.isdecimal() else x)


class RBSettings(Settings):
    # With none, a pilot run chooses them.
    lengths: tuple[Annotated[int, Field(ge=0, le=MAX_LENGTH)], ...] = ()
    sequences: int = Field(35, ge=1, le=10**6)

    @field_validator("lengths")
    @classmethod
    def _check_lengths(cls, lengths: tuple[int, ...]) -> tuple[int, ...]:
        if len(lengths) < 2 or len(set(lengths)) < len(lengths):
            raise ValueError("give at least two lengths, each once")
        return tuple(sorted(lengths))

    def with_lengths(self, lengths: Sequence[int]) -> Self:
        """With these lengths, or the nearest that the protocol can play."""
        return self.changed({"lengths": lengths})

    def for_pilot(self, lengths: tuple[int, ...]) -> Self:
        return self.with_lengths(lengths).changed({"sequences": 6, "shots": 100})

    def check_size(self, steps_per_length: int) -> None:
        # Shots are limited where they are stored: a study that keeps only counts may take more.
        check_run_size("A series", len(self.lengths) * self.sequences, 1, 1, 0)
        if (total := sum(self.lengths) * self.sequences * steps_per_length) > MAX_CLIFFORDS:
            raise InputError(f"A series has {total:,} gates, and the limit is {MAX_CLIFFORDS:,}.")

    def columns(self) -> dict[str, np.ndarray]:
        """What each of `random_sequences` is."""
        return {
            "length": np.repeat(self.lengths, self.sequences),
            "sequence": np.tile(np.arange(self.sequences), len(self.lengths)),
        }


class GateSettings(RBSettings):
    gate: str

    @field_validator("gate", mode="before")
    @classmethod
    def _check_gate(cls, gate: Any) -> str:
        name = gate if isinstance(gate, str) else name_of_matrix(np.asarray(gate))
        # What names its qubits is checked once the run's qubits are known.
        if is_for_any_qubit(name):
            clifford_to_interleave(name, ("",))
        return name

    def qubits_needed(self) -> int | None:
        return qubits_of_gate(self.gate)


def qubits_of_gate(gate: str) -> int | None:
    """Two, or None for a gate that suits one qubit or two."""
    if (count := fewest_qubits(gate)) > 2:
        raise InputError(f"{gate} acts on {count} qubits, and this protocol takes one or two.")
    return 2 if count == 2 else None


def clifford_to_interleave(gate: str, qubits: Sequence[str]) -> int:
    if (index := clifford_of(gate, qubits)) is None:
        raise InputError(
            f"{gate} is not a Clifford, so no Clifford inverts the sequence. A T gate needs "
            "the T-gate protocol: labrb run t-gate"
        )
    return index


def note_gate_on_each(readings: Readings, found: Findings) -> None:
    gate = readings.settings.get("gate")
    if gate and readings.members and is_for_any_qubit(gate):
        first = next(iter(readings.members))
        found.notes.append(
            f"{gate} was played on both qubits at once, and the error is the pair's. To have one "
            f"qubit's, give --qubits {first}."
        )


def random_sequences(
    settings: RBSettings,
    rng: np.random.Generator,
    after_each: int | None = None,
    code: int = 0,
    repeats: int = 1,
    group: Group = SINGLE,
) -> list[np.ndarray]:
    """Independent random Cliffords, then the one that inverts them: a block of rows a length.

    If `after_each` is a Clifford, the operation `code`, which performs it, follows each random one
    `repeats` times.
    """
    repeats, kind = 0 if after_each is None else repeats, group.members.dtype
    settings.check_size(1 + repeats)
    between = group.compose(np.full((1, repeats), after_each or 0, dtype=kind))[0]
    sequences: list[np.ndarray] = []
    for length in settings.lengths:
        drawn = group.draw(rng, (settings.sequences, length))
        codes = group.codes(drawn)
        blocks = np.full((*drawn.shape, codes.shape[-1] + repeats), code, dtype=kind)
        blocks[..., : codes.shape[-1]] = codes
        sequences.append(group.inverted(blocks, group.then(drawn, between) if between else drawn))
    return sequences


def reference_series(readings: Readings, found: Findings) -> np.ndarray:
    """0 for each plain RB sequence, and -1 for the others."""
    plain = np.ones(len(readings.column("length")), dtype=bool)
    for name, value in (("series", "reference"), ("repeats", 0), ("basis", "z")):
        plain &= readings.columns.get(name, value) == value
    if not plain.any():
        raise InputError("Every sequence has an interleaved gate, and this needs the reference.")
    if not plain.all():
        found.warnings.append("Only the reference sequences are used.")
    return np.where(plain, 0, -1)


def decay_data(readings: Readings, series: np.ndarray, design: np.ndarray) -> DecayData:
    """`series` indexes `design` for each reading, or is -1 to leave it out."""
    used, shots, label = series >= 0, readings.shots, readings.columns.get("sequence")
    return DecayData(
        readings.column("length")[used],
        readings.ground_fraction()[used],
        None if shots is None else shots[used],
        series[used],
        design,
        None if label is None else label[used],
    )


class Benchmark:
    """The joint fit of a protocol's series. It adds its plot and its warnings to `found`."""

    def __init__(
        self,
        readings: Readings,
        options: FitOptions,
        found: Findings,
        series: np.ndarray,
        design: np.ndarray,
        labels: Sequence[str],
        pulses: float = PULSES_PER_CLIFFORD,
        quantity: str = "Survival",
        own_amplitudes: bool = False,
    ) -> None:
        """`pulses` is the mean number in a Clifford, if the data are a run of labrb's."""
        self.pulses = options.pulses_per_clifford or (pulses if readings.calibration else None)
        self.readings, self.options, self.found = readings, options, found
        self.dimension = 2 ** (count_qubits(readings, options) or 1)
        data = decay_data(readings, series, design)
        data = data.with_own_amplitudes() if own_amplitudes else data
        found.plots.append(_plot(data, labels, None, quantity))
        self.fit = fit_decay(data, options.asymptote, 1 / self.dimension)
        self._check_direction()
        found.plots[-1] = _plot(data, labels, self.fit, quantity)
        check_decay(self.fit, self.dimension, found)
        self.linearised = Linearised.of(self.fit) if options.method == "linearised" else None

    def rate(self, index: int) -> Estimate:
        return self.linearised.rate(index) if self.linearised else rate_interval(self.fit, index)

    def error(self, rate: Estimate, per: float = 1.0) -> Estimate:
        """The average error of an operation whose decay is exp(-rate / per)."""
        return rate.mapped(lambda value: -(1 - 1 / self.dimension) * np.expm1(-value / per))

    def report_reference(self, rate: Estimate) -> None:
        estimates = self.found.estimates
        estimates["error_per_clifford"] = self.error(rate)
        if self.pulses:
            estimates["error_per_pulse"] = self.error(rate, self.pulses)
        estimates["decay"] = decay_of(rate)
        if self.fit.model.asymptote is None:
            other = self.linearised
            estimates["asymptote"] = other.asymptote() if other else asymptote_interval(self.fit)
            if (estimates["asymptote"].high or 1) < LOW_ASYMPTOTE / self.dimension:
                self.found.warnings.append(
                    f"The asymptote is well under 1/{self.dimension}, which suggests leakage or a "
                    "skewed readout. With leakage, the true errors can be twice those given."
                )
        elif self.options.asymptote is None:
            effect = 0.01 / abs(self.fit.amplitude)
            self.found.warnings.append(
                f"The data cannot determine the asymptote, so it is held at 1/{self.dimension}. "
                f"Each 0.01 by which the true one differs moves the errors by {effect:.0%} or so, "
                "which the intervals leave out. Add longer sequences, or give --asymptote."
            )

    def _check_direction(self) -> None:
        if self.fit.amplitude >= 0:
            return
        advice = "If the values are the excited population, give --excited."
        if self.fit.model.asymptote not in (None, 0.5) and self.options.asymptote is None:
            raise FitError(f"Survival starts below 1/{self.dimension}. {advice}")
        self.found.warnings.append(f"Survival rises with length. {advice}")


def decay_of(rate: Estimate) -> Estimate:
    return rate.mapped(lambda value: np.exp(-value), decreasing=True)


def _plot(data: DecayData, labels: Sequence[str], fit: DecayFit | None, quantity: str) -> Plot:
    points, traces = data.points, []
    shows_sequences = len(labels) <= 3 and not points.single_shots
    for series, label in enumerate(labels):
        own, rows = points.series == series, data.series == series
        errors = np.sqrt(points.variance / points.count)[own] if points.has_repeats else None
        cloud = (data.length[rows], data.survival[rows]) if shows_sequences else None
        trace = Trace(label, points.length[own], points.mean[own], errors, cloud)
        if fit is not None and own.any():
            lengths = np.geomspace(trace.x.min() + 1, trace.x.max() + 1, 200) - 1
            trace = replace(trace, curve=(lengths, *fit.band(series, lengths)))
        traces.append(trace)
    steps = np.diff(np.unique(points.length))
    uneven = len(steps) > 1 and steps.max() > 8 * np.median(steps[: len(steps) // 2])
    return Plot(quantity, "Cliffords", quantity, tuple(traces), logarithmic=bool(uneven))
