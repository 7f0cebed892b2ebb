"""Several qubits played and read at once. All mappings are by the qubit's name."""

from collections.abc import Mapping

import numpy as np

from labrb.errors import InputError, unknown
from labrb_sim.physics.device import Device, DeviceParameters, Playback
from labrb_sim.physics.pair import Pair
from labrb_sim.physics.transmon import LEVELS


def check_neighbours(qubits: Mapping[str, DeviceParameters]) -> None:
    for name, own in qubits.items():
        for other in (*own.couplings, *own.crosstalk):
            if other == name or other not in qubits:
                error = unknown("neighbour", other, [q for q in qubits if q != name])
                raise InputError(f"Station: 'simulation.{name}': {error}")
        for other, coupling in own.couplings.items():
            if qubits[other].couplings.get(name, coupling) != coupling:
                raise InputError(f"Station: {name} and {other} give their coupling two values.")


def groups_of(devices: Mapping[str, Device], playbacks: Mapping[str, Playback]) -> list[list[str]]:
    """The played qubits, alone or in pairs. A neighbour that is not played stays in level 0."""
    groups = {name: {name} for name in playbacks}
    for name in playbacks:
        own = devices[name].parameters
        for other, strength in (*own.couplings.items(), *own.crosstalk.items()):
            if strength and other in groups:
                groups[name].add(other)
                groups[other].add(name)
    for name, group in groups.items():
        if len(group) > 2:
            raise InputError(
                f"{name} has {len(group) - 1} neighbours in this run, and the pulse-level "
                "simulator couples only pairs. Station sim-gates plays more qubits."
            )
    return [list(group) for group in dict.fromkeys(tuple(sorted(g)) for g in groups.values())]


def joint_levels(
    devices: Mapping[str, Device],
    playbacks: Mapping[str, Playback],
    shots: int,
    rng: np.random.Generator,
) -> dict[str, np.ndarray]:
    """The level of each played qubit at the trigger, by (sequence, shot)."""
    levels = {}
    for group in groups_of(devices, playbacks):
        if len(group) == 1:
            levels[group[0]] = devices[group[0]].levels(playbacks[group[0]], shots, rng)
            continue
        pair = Pair(group, [devices[name] for name in group], [playbacks[name] for name in group])
        states = [rng.choice(LEVELS**2, shots, p=own) for own in pair.populations()]
        levels[group[0]], levels[group[1]] = np.divmod(states, LEVELS)
    return levels


def joint_records(
    devices: Mapping[str, Device],
    playbacks: Mapping[str, Playback],
    shots: int,
    demodulation: Mapping[str, float],
    window: Mapping[str, int],
    rng: np.random.Generator,
) -> dict[str, np.ndarray]:
    """As `Device.records`, for each qubit in `demodulation`. Their shots belong together.

    A playback's readout line carries every tone of its feedline.
    """
    records = {}
    for group in groups_of(devices, playbacks):
        own = {name: playbacks[name] for name in group}
        levels = joint_levels(devices, own, shots, rng) if len(group) > 1 else None
        for name in (name for name in group if name in demodulation):
            listening = demodulation[name], window[name], rng
            if levels is None:
                records[name] = devices[name].records(own[name], shots, *listening)
            else:
                records[name] = devices[name].read_out(own[name], levels[name], *listening)
    return records
