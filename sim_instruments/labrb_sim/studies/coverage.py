"""How often the 95% intervals of RB and interleaved RB hold the truth."""

import itertools
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np

from labrb.data.readings import Readings, Recording
from labrb.fitting.estimate import Estimate
from labrb.gates.channels import channel
from labrb.parallel import parallel_map
from labrb.protocols.base import FitOptions, find_protocol
from labrb.protocols.replay import analyze_recording
from labrb.seeds import stream
from labrb_sim.studies.command import study_parser
from labrb_sim.studies.gate_noise import NoisyQubit

LENGTHS = (1, 8, 16, 32, 64, 128, 256)
ERRORS = {"shallow": 4e-4, "full": 6e-3}  # The longest sequences keep 81% or 5% of the contrast.
# A shallow decay cannot show an asymptote other than 1/2, and its analysis warns of that.
MISREAD = {"shallow": (0.02, 0.02), "full": (0.01, 0.04)}
DETERMINED = 1.0  # The central 95% of the estimates span less than this part of the truth.


@dataclass(frozen=True)
class Case:
    protocol: str
    noise: str
    depth: str
    sequences: int
    shots: int

    def __str__(self) -> str:
        return (
            f"{self.protocol:<11} {self.noise:<12} {self.depth:<7} "
            f"{self.sequences:>4} {self.shots:>5}"
        )


@dataclass(frozen=True)
class Outcome:
    case: Case
    coverage: float  # A refusal is a miss.
    refused: float
    false_alarms: float  # Warnings of another model or of drift, which are never true here.
    width_ratio: float | None  # To the estimates' real scatter, where they determine the decay.

    def __str__(self) -> str:
        width = "-" if self.width_ratio is None else f"{self.width_ratio:.2f}"
        rates = f"{self.coverage:8.1%} {self.refused:8.1%} {self.false_alarms:7.1%}"
        return f"{self.case} {rates} {width:>6}"


CASES = [
    Case(*values)
    for values in itertools.product(
        ("rb", "interleaved"),
        ("depolarizing", "coherent", "damping"),
        ERRORS,
        (8, 30, 100),
        (1, 30, 1000),
    )
]


def run_case(
    case: Case, trials: int, seed: int, method: Literal["profile", "linearised"] = "profile"
) -> Outcome:
    error = ERRORS[case.depth]
    noises = channel(case.noise, error), channel(case.noise, error / 2, axis=1)
    qubit = NoisyQubit(*noises, MISREAD[case.depth])
    name, truth, repeats = "error_per_clifford", (1 - qubit.decay()) / 2, [0]
    if case.protocol == "interleaved":
        name, truth, repeats = "gate_error", (1 - qubit.decay(1) / qubit.decay()) / 2, [0, 1]
    lengths = np.repeat(LENGTHS, case.sequences)
    columns = {
        "length": np.tile(lengths, len(repeats)),
        "sequence": np.tile(np.arange(case.sequences), len(LENGTHS) * len(repeats)),
        "series": np.repeat(["reference", "interleaved"][: len(repeats)], len(lengths)),
    }
    rng = stream(seed, str(case))
    estimates, alarms = [], 0
    for _ in range(trials):
        exact = np.concatenate([qubit.survival(lengths, n, rng) for n in repeats])
        survival = rng.binomial(case.shots, exact) / case.shots
        readings = Readings(columns, survival, np.full(len(exact), case.shots))
        recording = Recording(None, None, {"q0": readings})
        result = analyze_recording(
            recording, find_protocol(case.protocol), FitOptions(method=method)
        )
        estimates.append(result.estimates[name])
        alarms += any("not describe" in text or "drifts" in text for text in result.warnings)
    return Outcome(
        case,
        sum(estimate.covers(truth) for estimate in estimates) / trials,
        sum(e.low is None and e.high is None for e in estimates) / trials,
        alarms / trials,
        _width_ratio(estimates, truth),
    )


def _width_ratio(estimates: list[Estimate], truth: float) -> float | None:
    whole = np.array([(e.value, e.low, e.high) for e in estimates], dtype=float)
    value, low, high = whole[np.isfinite(whole).all(axis=1)].T
    if len(value) < 0.95 * len(estimates):
        return None
    scatter = np.ptp(np.quantile(value, [0.025, 0.975]))
    return float(np.median(high - low) / scatter) if scatter < DETERMINED * truth else None


def main() -> None:
    parser = study_parser(__doc__, trials=1000)
    parser.add_argument("--method", choices=("profile", "linearised"), default="profile")
    parser.add_argument("--only", default="", help="words that a case must have, such as 'rb 8'")
    options = parser.parse_args()
    cases = [case for case in CASES if set(options.only.split()) <= set(str(case).split())]
    if not cases:
        parser.error("no case has these words")
    job = partial(run_case, trials=options.trials, seed=options.seed, method=options.method)
    print("protocol    noise        decay   seqs shots  covered  refused  alarms  width")
    outcomes = []
    for outcome in parallel_map(job, cases, options.jobs):
        print(outcome, flush=True)
        outcomes.append(outcome)
    covered = [outcome.coverage for outcome in outcomes]
    print(
        f"Coverage {min(covered):.1%} to {max(covered):.1%}, mean {np.mean(covered):.1%}. "
        f"Outside 93 to 98%: {sum(not 0.93 <= c <= 0.98 for c in covered)} of {len(cases)} cases. "
        f"Widest ratio {max(outcome.width_ratio or 0 for outcome in outcomes):.2f}."
    )


if __name__ == "__main__":
    main()
