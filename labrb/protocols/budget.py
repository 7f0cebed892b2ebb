"""The error budget of an RB run: the T1/T2 limit, coherent error, the rest, and the next step."""

import numpy as np

from labrb.fitting.coherence import coherent_fraction
from labrb.fitting.decay import DecayFit
from labrb.fitting.estimate import Estimate, propagate
from labrb.fitting.forecast import exact_spread
from labrb.gates.channels import relaxation
from labrb.gates.cliffords import PULSES_PER_CLIFFORD
from labrb.protocols.analysis import Plot, Trace
from labrb.protocols.base import Findings
from labrb.pulses.calibration import QubitCalibration
from labrb.units import to_samples

NOTABLE = 0.1  # Of the whole error.
PARTS = {
    "error_per_clifford": "measured",
    "coherence_limit": "T1 and T2",
    "coherent_error": "coherent",
    "unexplained_error": "unexplained",
}


def add_budget(
    fit: DecayFit, values: QubitCalibration, sample_rate: float, found: Findings
) -> None:
    total = found.estimates["error_per_clifford"]
    if total.value is None:
        return
    samples = to_samples(values.pulse_duration, sample_rate) + to_samples(
        values.buffer, sample_rate
    )
    duration = PULSES_PER_CLIFFORD * samples / sample_rate
    lengths = fit.points.length[fit.points.series == 0].tolist()
    waiting = relaxation(duration / (values.t1 or np.inf), duration / (values.t2 or np.inf))
    fraction = coherent_fraction(fit, exact_spread(waiting, lengths))
    coherent = propagate(np.multiply, fraction.method, total, fraction)
    found.estimates["coherent_error"] = coherent = coherent.mapped(lambda value: max(value, 0))
    if values.t1 is None or values.t2 is None:
        found.next_step = (
            "Run labrb calibrate, which also measures the T1 and T2 that a budget needs."
        )
        return

    def limit_of(t1: float, t2: float) -> float:
        return values.model_copy(update={"t1": t1, "t2": t2}).coherence_limit(duration) or 0.0

    t1, t2 = (
        Estimate(value, max(value - half, value / 10), value + half)
        for value, half in ((values.t1, values.t1_uncertainty), (values.t2, values.t2_uncertainty))
    )
    limit = propagate(limit_of, "T1 and echo T2 of the calibration", t1, t2)
    found.estimates["coherence_limit"] = limit
    rest = propagate(lambda r, f, c: r * (1 - f) - c, "the difference", total, fraction, limit)
    found.estimates["unexplained_error"] = rest
    found.estimates["times_coherence_limit"] = propagate(np.divide, "the ratio", total, limit)
    trace = Trace.of_estimates("part", range(len(PARTS)), [found.estimates[name] for name in PARTS])
    names = tuple(PARTS.values())
    found.plots.append(
        Plot("Error budget", "", "Error per Clifford", (trace,), x_names=names, bars=True)
    )
    found.next_step = _next_step(total.value, coherent, rest, values.t2 < 2 / 3 * values.t1)


def _next_step(total: float, coherent: Estimate, rest: Estimate, dephases: bool) -> str:
    def notable(part: Estimate) -> float:
        """Its share of the error, if that is clearly not zero."""
        share = (part.value or 0) / total
        return share if share > NOTABLE and (part.low or 0) > NOTABLE * total / 2 else 0.0

    if notable(coherent) > notable(rest):
        return (
            f"Coherent errors are {notable(coherent):.0%} of the error. Run labrb calibrate. If "
            "they stay, find the pulse with labrb run iterative, or give calibrate --orbit all."
        )
    if notable(rest):
        return (
            f"{notable(rest):.0%} of the error is neither coherent nor explained by T1 and T2. Run "
            "labrb calibrate to measure those again. If it stays, lengthen the pulses: leakage "
            "falls with their length, and noise on the drive does not."
        )
    if rest.high is not None and rest.high < -NOTABLE * total:
        return "The error is under the limit of the stored T1 and T2. Run labrb calibrate again."
    if rest.high is None or max(rest.high, coherent.high or 0) > total / 2:
        return "The data are too few to say what limits the gates. Take more sequences and shots."
    cause = "dephasing" if dephases else "T1"
    return (
        f"Decoherence limits the gates, {cause} most. Only shorter pulses or a better qubit help."
    )
