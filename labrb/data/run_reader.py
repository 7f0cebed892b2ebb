"""From a saved run's single shots to its readings, a few chunks at a time."""

from dataclasses import replace

import numpy as np
import xarray as xr

from labrb.data.files import check_version
from labrb.data.readings import Readings, Recording
from labrb.data.store import FORMAT_VERSION, SHOTS_PER_CHUNK, reading
from labrb.data.tallies import JointTally, QubitTally
from labrb.errors import InputError
from labrb.pulses.calibration import QubitCalibration

CHUNKS_AT_ONCE = 8


def read_run(run: xr.Dataset, source: str | None) -> Recording:
    name = source or "The run"
    check_version(run.attrs.get("format_version"), FORMAT_VERSION, name)
    with reading(name, "its description"):
        measured = np.flatnonzero(run["measured"].values)
        if len(measured) == 0:
            raise InputError(f"{name} holds no shots: it ended before its first batch.")
        warnings = list(run.attrs["warnings"])
        if len(measured) < run.sizes["circuit"]:
            warnings.append(
                f"The run is incomplete: {len(measured)} of {run.sizes['circuit']} circuits were "
                "measured, and only those are used."
            )
        qubits = _systems(run, measured, name)
        protocol, created = run.attrs["protocol"], run.attrs["created"]
    return Recording(source, protocol, qubits, tuple(warnings), created)


def _systems(run: xr.Dataset, measured: np.ndarray, source: str) -> dict[str, Readings]:
    columns = {
        # Text comes from zarr in a type that few NumPy functions take.
        str(name): np.array(values.values[measured].tolist())
        for name, values in run.coords.items()
        if values.dims == ("circuit",)
    }
    names, shots = [str(name) for name in run["qubit"].values], run.sizes["shot"]
    references = _shots(run["reference_iq"], source)
    tallies = [QubitTally(tuple(references[:, k].astype(float))) for k in range(len(names))]
    joint = JointTally(columns.get("observable"), len(names))
    rows = CHUNKS_AT_ONCE * max(SHOTS_PER_CHUNK // (shots * len(names)), 1)
    rows = max(rows, run["iq"].encoding.get("chunks", (1,))[0])
    for start in range(0, len(measured), rows):
        iq = _shots(run["iq"].isel(circuit=measured[start : start + rows]), source)
        joint.add([tally.add(iq[:, k].astype(float)) for k, tally in enumerate(tallies)])

    shared = Readings(
        columns=columns,
        shots=np.full(len(measured), shots),
        sample_rate=run.attrs["sample_rate"],
        settings=run.attrs["settings"],
    )
    members = {}
    for name, tally in zip(names, tallies, strict=True):
        calibration = QubitCalibration.parse(run.attrs["calibration"][name], source)
        members[name] = replace(tally.fill(shared), calibration=calibration)
    if "prepared" in columns:
        iq, prepared = _shots(run["iq"].isel(circuit=measured), source), columns["prepared"]
        for k, name in enumerate(names):
            clouds = (iq[prepared == level, k] for level in range(prepared.max() + 1))
            clouds = (cloud.reshape(-1, 2).astype(float) for cloud in clouds)
            members[name] = replace(members[name], clouds=tuple(clouds))
    if len(names) == 1:
        return {names[0]: replace(members[names[0]], parity=joint.parity())}
    if run.attrs.get("joint"):
        return {",".join(names): joint.fill(shared, members)}
    # The column `target` names the one qubit that a circuit is for, and is empty if it is for all.
    target = columns.get("target", np.full(len(measured), ""))
    return {name: own.take(np.isin(target, ["", name])) for name, own in members.items()}


def _shots(array: xr.DataArray, source: str) -> np.ndarray:
    with reading(source, f"the shots in '{array.name}'"):
        values = array.values
    if not np.isfinite(values).all():
        raise InputError(
            f"{source} is damaged: shots that were saved in '{array.name}' are missing."
        )
    return values
