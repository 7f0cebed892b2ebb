"""What the tune-up of a CZ has of its own. It runs after both qubits' and in the same way."""

from collections.abc import Mapping, Sequence

from labrb.gates.circuits import Circuits, Gate
from labrb.lab.backend import Backend
from labrb.lab.steps import Step
from labrb.pulses.calibration import QubitCalibration, find_cz

BENCHMARK = {"gate": "CZ", "sequences": 24, "shots": 400}


def pairs_among(
    qubits: Sequence[str], values: Mapping[str, QubitCalibration]
) -> list[tuple[str, str]]:
    """Each qubit that has a flux pulse, with its partner."""
    return [(q, partner) for q in qubits for partner in values[q].cz or () if partner in qubits]


def check_playable(
    backend: Backend, pair: tuple[str, str], values: Mapping[str, QubitCalibration]
) -> None:
    """Refuses a CZ that the rig's cabling cannot play. It touches no output."""
    backend.prepare(Circuits.from_gates(pair, [[Gate("CZ", pair)]]), {q: values[q] for q in pair})


def cz_steps(partner: str) -> tuple[Step, ...]:
    """Named by partner, since the history of one qubit holds all its pairs."""
    chevron, conditional = f"chevron {partner}", f"conditional phase {partner}"
    wider = {"span": 0.6, "points": 81}, {"span": 1.6, "points": 201, "shots": 100}
    return (
        # Never skipped: a phase of π can be had at a wrong duration, at which |11> leaks.
        Step(chevron, "chevron", wider=wider),
        Step(conditional, "conditional-phase", (chevron,), wider=({"span": 0.03},)),
        Step(f"cz phases {partner}", "cz-phases", (conditional,)),
    )


def cz_coherence_limit(values: Mapping[str, QubitCalibration]) -> float | None:
    """The error of both qubits idling for as long. Level 2 and flux noise add to it."""
    cz, unharmed = find_cz(values, list(values))[2], 1.0
    for own in values.values():
        if (error := own.coherence_limit(cz.duration + cz.rise + 2 * cz.buffer)) is None:
            return None
        unharmed *= 1 - 3 / 2 * error
    return 4 / 5 * (1 - unharmed)
