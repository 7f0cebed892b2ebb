"""Leakage RB over Epstein et al.'s 48 elements, which twirl away the coherence with level 2."""

from dataclasses import replace

import numpy as np

from labrb.data.readings import Readings
from labrb.errors import FitError
from labrb.fitting.estimate import Estimate, propagate
from labrb.fitting.leakage import LeakageFit, fit_leakage
from labrb.fitting.model_selection import ONE_EXPONENTIAL, TWO_EXPONENTIALS, compare_decays
from labrb.fitting.two_exponentials import fit_two_exponentials
from labrb.gates.circuits import Circuits
from labrb.gates.cliffords import mean_pulses, signed_clifford_operations
from labrb.protocols.analysis import Plot, Trace
from labrb.protocols.base import Experiment, Findings, FitOptions, Protocol, Target
from labrb.protocols.benchmarking import (
    CLIFFORDS,
    Benchmark,
    RBSettings,
    decay_data,
    random_sequences,
    reference_series,
)
from labrb.protocols.budget import add_budget
from labrb.protocols.decay_checks import IMPLAUSIBLE, score_table

PULSES = mean_pulses(signed_clifford_operations(""))
ONE = np.ones((1, 1))
READOUT_OFFSET = 0.03  # By which misreading alone may move the asymptote.


def design(settings: RBSettings, target: Target, rng: np.random.Generator) -> Experiment:
    blocks = random_sequences(settings, rng)
    signed = [
        block + CLIFFORDS * rng.integers(2, size=block.shape, dtype=np.uint8) for block in blocks
    ]
    circuits = Circuits.from_codes([target.qubit], signed_clifford_operations(target.qubit), signed)
    return Experiment(
        circuits, settings.columns(), 2 if target.calibration.x12_amplitude is None else 3
    )


def analyze(readings: Readings, options: FitOptions, found: Findings) -> None:
    readings = readings.take(reference_series(readings, found) == 0)
    if readings.leaked is None:
        _from_survival_alone(readings, options, found)
        return
    dimension = 2 ** (readings.num_qubits or options.num_qubits or 1)
    ground, leaked, fit = _fit_level_2(readings, found)
    found.estimates |= {"leakage": fit.leakage, "seepage": fit.seepage}
    found.verdict = "no leakage resolved" if fit.leakage.value is None else "leakage"
    # With its share of what has leaked, survival is one exponential (Wood and Gambetta, 2018).
    # Where leaked shots can also count as survivors, as with ions, it has that share already.
    even = replace(readings, survival=ground + (not readings.leaked_survive) * leaked / dimension)
    if readings.confusion is None:
        can = "can also count" if readings.leaked_survive else "never counts"
        other = "no-" * readings.leaked_survive
        found.notes.append(
            f"A leaked shot {can} as a survivor. If not so, give --{other}leaked-survive."
        )
    benchmark = Benchmark(
        even, options, found, np.zeros(len(ground), dtype=int), ONE, ["mean"], PULSES
    )
    rate = benchmark.rate(0)
    benchmark.report_reference(rate)
    leakage = replace(fit.leakage, value=fit.leakage.value or 0.0)
    corrected = propagate(
        lambda r, lost: r + lost / dimension, "with leakage", benchmark.error(rate), leakage
    )
    found.estimates["error_per_clifford"] = corrected
    if "error_per_pulse" in found.estimates:
        found.estimates["error_per_pulse"] = corrected.mapped(lambda r: r / (benchmark.pulses or 1))
    _survival_models(readings, options, found)
    add_budget(benchmark, found, leakage=leakage)


def _fit_level_2(readings: Readings, found: Findings) -> tuple[np.ndarray, np.ndarray, LeakageFit]:
    """The populations of levels 0 and 2, corrected for misreading where references allow."""
    ground, leaked, confusion = readings.ground_fraction(), readings.leaked, readings.confusion
    assert leaked is not None
    if confusion is None:
        found.warnings.append(
            "Without reference shots, a 1 that is misread as 2 counts as leakage."
        )
        read, unmix = np.column_stack([0 * leaked, 1 - leaked, leaked]), np.eye(3)
    elif np.diag(confusion).min() < 0.55:
        raise FitError("The readout does not tell level 2 from the others. Run labrb calibrate.")
    else:
        read, unmix = (
            np.column_stack([ground, 1 - ground - leaked, leaked]),
            np.linalg.inv(confusion),
        )
        ground, _, leaked = (read @ unmix).T
    points = decay_data(
        replace(readings, survival=leaked), np.zeros(len(leaked), dtype=int), ONE
    ).points
    means = np.array([np.bincount(points.index, column) / points.count for column in read.T]).T

    def variance(probabilities: np.ndarray, imagined: np.ndarray | float) -> np.ndarray:
        """Of one shot's contribution to level 2. Half a count more keeps it above zero."""
        p = (probabilities + imagined) / (1 + 3 * np.asarray(imagined))
        return p @ unmix[:, 2] ** 2 - (p @ unmix[:, 2]) ** 2

    shared = np.zeros((len(points), len(points)))
    if confusion is not None and readings.clouds:
        shots, populations = len(readings.clouds[0]), means @ unmix
        shared = populations * variance(confusion, 0.5 / shots) / shots @ populations.T
    per_shot = variance(means, (0.5 * points.inverse_shots / points.count)[:, None])
    trace = Trace("mean", points.length, points.mean, np.sqrt(points.variance / points.count))
    plot = Plot("Leaked population", "Cliffords", "Population of level 2", (trace,))
    found.plots.append(plot)
    fit = fit_leakage(points, per_shot * points.inverse_shots, shared)
    lengths = np.linspace(points.length.min(), points.length.max(), 200)
    found.plots[-1] = replace(
        plot, traces=(replace(trace, curve=(lengths, fit.curve(lengths), 0 * lengths)),)
    )
    if fit.poor:
        found.warnings.append(
            "Level 2 does not fill as one exponential. The intervals are widened."
        )
    return ground, leaked, fit


def _from_survival_alone(readings: Readings, options: FitOptions, found: Findings) -> None:
    reason = "Leakage and seepage need three-state readout."
    found.estimates |= dict.fromkeys(("leakage", "seepage"), Estimate(None, reason=reason))
    series = np.zeros(len(readings.column("length")), dtype=int)
    benchmark = Benchmark(readings, options, found, series, ONE, ["mean"], PULSES)
    benchmark.report_reference(benchmark.rate(0))
    found.verdict = (
        "leakage" if _survival_models(readings, options, found) else "no leakage resolved"
    )


def _survival_models(readings: Readings, options: FitOptions, found: Findings) -> bool:
    """Epstein's signs of leakage in survival: a second exponential, or a low asymptote."""
    own, series = Findings(), np.zeros(len(readings.column("length")), dtype=int)
    benchmark = Benchmark(readings, options, own, series, ONE, ["mean"])
    benchmark.report_reference(benchmark.rate(0))
    scores = compare_decays(benchmark.fit)
    found.tables = [score_table("Models of survival", scores)]
    found.estimates.pop("asymptote", None)
    found.estimates |= {name: e for name, e in own.estimates.items() if name == "asymptote"}
    one, two = (scores.get(name) for name in (ONE_EXPONENTIAL, TWO_EXPONENTIALS))
    bends = bool(one and two and one.relative_probability < IMPLAUSIBLE * two.relative_probability)
    if bends and (both := fit_two_exponentials(benchmark.fit)):
        names = ("fast_decay", "slow_decay", "asymptote")
        found.estimates |= dict(zip(names, both.estimates(), strict=True))
        lengths = np.geomspace(1, benchmark.fit.points.length.max(), 200)
        plot = own.plots[0]
        assert isinstance(plot, Plot)
        trace = replace(plot.traces[0], curve=(lengths, *both.fit.band(lengths)))
        found.plots.append(replace(plot, title="Survival, with two exponentials", traces=(trace,)))
    asymptote = found.estimates.get("asymptote")
    return bends or bool(
        asymptote and (asymptote.high or 1) < 1 / benchmark.dimension - READOUT_OFFSET
    )


PROTOCOL = Protocol(
    "leakage", RBSettings, design, analyze, ("leakage", "seepage", "error_per_clifford")
)
