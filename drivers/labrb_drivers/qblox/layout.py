"""How qubits that play together share the sequencers, feedlines and oscillators of a station."""

from collections import defaultdict
from collections.abc import Sequence

from labrb.errors import InputError
from labrb.pulses.schedule import Schedule
from labrb.pulses.together import on_one_feedline
from labrb_drivers.common import no_flux_line
from labrb_drivers.qblox.limits import SEQUENCERS
from labrb_drivers.qblox.modulation import Modulation
from labrb_drivers.qblox.wiring import Line, Wiring

# A line takes this sequencer of its module, or else the next that is free.
FIRST_CHOICE = {"drive": 0, "readout": 1, "pickup": 2, "flux": 3}


def assign_sequencers(wiring: Wiring, qubits: Sequence[str]) -> dict[Line, int]:
    """The same in any order of the qubits."""
    qubits = sorted(qubits)
    for one, other, sharing in wiring.shared_outputs(qubits):
        if not one[1] == other[1] == "readout":
            raise InputError(
                f"Station: {sharing}, so these qubits cannot play together. Give each its own."
            )
        first, second = (wiring.qubits[qubit].readout for qubit, _ in (one, other))
        if (first.outputs, first.source) != (second.outputs, second.source):
            raise InputError(
                f"Station: {sharing}, so they pass one mixer. Give both the same outputs, in the "
                "same order, and the same source."
            )
    lines = wiring.lines(qubits)
    taken: dict[int, dict[int, Line]] = defaultdict(dict)
    for line, cabled in lines.items():
        choices = ((FIRST_CHOICE[line[1]] + k) % SEQUENCERS for k in range(SEQUENCERS))
        if (free := next((k for k in choices if k not in taken[cabled.slot]), None)) is None:
            sharers = [".".join(name) for name, own in lines.items() if own.slot == cabled.slot]
            raise InputError(
                f"{', '.join(sharers)} need {len(sharers)} sequencers in slot {cabled.slot}, and a "
                f"module has {SEQUENCERS}. Play fewer qubits at once, or use a second module."
            )
        taken[cabled.slot][free] = line
    return {line: index for own in taken.values() for index, line in own.items()}


def fit_to_cables(schedules: Sequence[Schedule], wiring: Wiring) -> tuple[Schedule, ...]:
    """The same schedules, with the readouts of each module moved to one oscillator."""
    feedlines: dict[int, list[Schedule]] = defaultdict(list)
    for schedule in schedules:
        own = wiring.qubits[schedule.qubit]
        if schedule.flux is not None and own.flux is None:
            raise no_flux_line(schedule.qubit, "{slot: 8, output: 0}")
        feedlines[own.readout.slot].append(schedule)
    moved: dict[str, Schedule] = {}
    for together in map(on_one_feedline, feedlines.values()):
        moved |= {schedule.qubit: schedule for schedule in together}
        names = " plus ".join(schedule.qubit for schedule in together)
        summed = sum(abs(schedule.readout_pulse.amplitude) for schedule in together)
        Modulation(names, "readout", together[0].readout).check_range(summed)
    fitted = tuple(moved[schedule.qubit] for schedule in schedules)
    _check_sources(fitted, wiring)
    return fitted


def _check_sources(schedules: Sequence[Schedule], wiring: Wiring) -> None:
    first_user: dict[str, tuple[str, float]] = {}
    for schedule in schedules:
        for line in ("drive", "readout"):
            if source := getattr(wiring.qubits[schedule.qubit], line).source:
                name, wanted = f"{schedule.qubit}.{line}", getattr(schedule, line).local_oscillator
                other, frequency = first_user.setdefault(source, (name, wanted))
                if abs(wanted - frequency) >= 1:
                    raise InputError(
                        f"{other} needs {source} at {frequency:,.0f} Hz, and {name} needs it at "
                        f"{wanted:,.0f} Hz. Give each its own source, or choose intermediate "
                        "frequencies that make these equal."
                    )
