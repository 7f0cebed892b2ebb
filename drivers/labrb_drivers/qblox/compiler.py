"""Schedules to the programs of sequencers that run in step. No instrument is touched here.

After one `wait_sync` nothing joins the sequencers but their clock, so each shot lasts equally long
in all of them.
"""

from dataclasses import dataclass

import numpy as np

from labrb.errors import InputError
from labrb.gates.circuits import offsets_of
from labrb.lab.backend import DoesNotFit
from labrb.pulses.schedule import Schedule
from labrb.pulses.shapes import Pulse
from labrb.units import to_samples
from labrb_drivers.qblox import limits
from labrb_drivers.qblox.assembly import Assembly
from labrb_drivers.qblox.drive import CLOSEST, DriveWriter
from labrb_drivers.qblox.limits import MODULES, SAMPLE_RATE, SHORTEST
from labrb_drivers.qblox.modulation import Modulation
from labrb_drivers.qblox.wiring import LineWiring, PickupWiring, QubitWiring

SHORTEST_REPEAT = 200  # Leaves the processor time for the jump.
PICKUP_LEAD = 4000  # Silence before a pulse that the pickup records.


@dataclass(frozen=True)
class Compiled:
    """Programs by line, and the seconds that one pass of their loops takes."""

    assemblies: dict[str, Assembly]
    duration: float


def integration_length(schedule: Schedule) -> int:
    return schedule.readout_pulse.length // limits.INTEGRATION_GRID * limits.INTEGRATION_GRID


def compile_shots(schedule: Schedule, wiring: QubitWiring) -> Compiled:
    """Every sequence with its readout. Shot `s` of sequence `k` goes to bin `k * shots + s`."""
    _refuse_early(schedule, wiring.drive)
    flight = to_samples(wiring.readout.time_of_flight, SAMPLE_RATE)
    reset = max(schedule.reset.length, limits.ACQUISITION_GAP)
    pulse, lengths = schedule.readout_pulse, _lengths(schedule)
    drive, readout = DriveWriter(schedule), Assembly("readout")
    modulation = Modulation(schedule.qubit, "readout", schedule.readout)
    play = readout.store(modulation.paths(pulse.envelope()))
    for sequence, length in enumerate(lengths):
        drive.add_shots(sequence, reset, flight + pulse.length)
        with readout.each_shot():
            readout.wait(reset + length - SHORTEST)
            readout.add("reset_ph")
            readout.hold("upd_param ", SHORTEST)
            readout.set_phase(modulation.phase(SHORTEST))
            readout.hold(play, flight)
            readout.acquire(pulse.length, own_bin=True)
    drive.assembly.check_fits(wiring.drive.kind.instructions)
    readout.check_fits(wiring.readout.kind.instructions)
    total = sum(lengths) + len(lengths) * (reset + flight + pulse.length)
    return Compiled({"drive": drive.assembly, "readout": readout}, total / SAMPLE_RATE)


def compile_repeats(schedule: Schedule, sequence: int, line: LineWiring) -> Compiled:
    """One sequence without end, for a spectrum analyzer."""
    length = _lengths(schedule)[sequence]
    if length < SHORTEST_REPEAT:
        raise InputError(
            f"A circuit of {length} ns cannot repeat on {schedule.qubit}: a sequencer needs "
            f"{SHORTEST_REPEAT} ns or more. Lengthen it."
        )
    drive = DriveWriter(schedule)
    drive.add_repeats(sequence)
    drive.assembly.check_fits(line.kind.instructions)
    return Compiled({"drive": drive.assembly}, length / SAMPLE_RATE)


def compile_trace(
    schedule: Schedule, sequence: int, line: LineWiring, pickup: PickupWiring
) -> Compiled:
    """One sequence, with a scope record that starts as it reaches the pickup."""
    flight, length = to_samples(pickup.time_of_flight, SAMPLE_RATE), _lengths(schedule)[sequence]
    drive, scope = DriveWriter(schedule), Assembly("pickup")
    # The next trigger must wait until the scope has filled its record.
    drive.add_shots(sequence, PICKUP_LEAD, flight + limits.SCOPE_SAMPLES)
    with scope.each_shot():
        scope.wait(PICKUP_LEAD + flight)
        scope.acquire(length + limits.SCOPE_SAMPLES, own_bin=False)
    drive.assembly.check_fits(line.kind.instructions)
    scope.check_fits(MODULES[pickup.module].instructions)
    total = PICKUP_LEAD + flight + length + limits.SCOPE_SAMPLES
    return Compiled({"drive": drive.assembly, "pickup": scope}, total / SAMPLE_RATE)


def _lengths(schedule: Schedule) -> list[int]:
    return _totals(schedule, [element.length for element in schedule.elements]).tolist()


def _totals(schedule: Schedule, by_element: list[int]) -> np.ndarray:
    each = np.array(by_element, dtype=np.int64)[schedule.steps]
    return np.diff(offsets_of(each)[schedule.offsets])


def _refuse_early(schedule: Schedule, line: LineWiring) -> None:
    """Batches are found by trial, so what is far too large is not written out first."""
    if (count := len(schedule.offsets) - 1) > limits.BINS:
        raise DoesNotFit("acquisition bins", count, limits.BINS)
    plays = [int(isinstance(e, Pulse) and e.length >= CLOSEST) for e in schedule.elements]
    if (least := int(_totals(schedule, plays).sum())) > 2 * line.kind.instructions:
        raise DoesNotFit("or more instructions for the drive", least, line.kind.instructions)
