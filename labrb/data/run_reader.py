"""From a saved run's single shots to its readings, a few chunks at a time."""

from dataclasses import replace

import numpy as np
import xarray as xr

from labrb.data.files import check_version
from labrb.data.readings import Readings, Recording
from labrb.data.store import FORMAT_VERSION, SHOTS_PER_CHUNK, reading
from labrb.errors import FitError, InputError
from labrb.fitting.discrimination import Discriminator
from labrb.pulses.calibration import QubitCalibration

CHUNKS_AT_ONCE = 8
LEAST_SHOTS_FOR_ERRORS = 50  # With fewer, a point's own scatter is too noisy a weight.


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
        qubits = {
            str(qubit): _readings(run.isel(qubit=index), str(qubit), measured, name)
            for index, qubit in enumerate(run["qubit"].values)
        }
        protocol, created = run.attrs["protocol"], run.attrs["created"]
    return Recording(source, protocol, qubits, tuple(warnings), created)


def _readings(run: xr.Dataset, qubit: str, measured: np.ndarray, source: str) -> Readings:
    columns = {
        # Text comes from zarr in a type that few NumPy functions take.
        str(name): np.array(values.values[measured].tolist())
        for name, values in run.coords.items()
        if values.dims == ("circuit",)
    }
    clouds = tuple(_shots(run["reference_iq"], source))
    discriminator, problem = None, None
    try:
        discriminator = Discriminator.train(clouds) if clouds else None
    except FitError as error:
        problem = str(error)

    shots = run.sizes["shot"]
    counts, means, covariances = [], [], []
    rows = CHUNKS_AT_ONCE * max(SHOTS_PER_CHUNK // shots, 1)
    for start in range(0, len(measured), rows):
        iq = _shots(run["iq"].isel(circuit=measured[start : start + rows]), source)
        means.append(np.ones(shots) @ iq / shots)
        centred = iq - means[-1][:, None]
        covariances.append(centred.transpose(0, 2, 1) @ centred / max(shots - 1, 1) / shots)
        if discriminator:
            levels = discriminator.classify(iq)
            counts.append([np.count_nonzero(levels == level, axis=1) for level in (0, 2)])

    survival, leaked = np.hstack(counts) / shots if discriminator else (None, None)
    readings = Readings(
        columns=columns,
        survival=survival,
        leaked=leaked if len(clouds) == 3 else None,
        confusion=discriminator.confusion(clouds) if discriminator else None,
        shots=np.full(len(measured), shots),
        iq=np.concatenate(means),
        iq_covariance=np.concatenate(covariances) if shots >= LEAST_SHOTS_FOR_ERRORS else None,
        levels=discriminator.centres if discriminator else None,
        clouds=clouds,
        readout_problem=problem,
        calibration=QubitCalibration.parse(run.attrs["calibration"][qubit], source),
        sample_rate=run.attrs["sample_rate"],
        settings=run.attrs["settings"],
        num_qubits=1,
    )
    if "prepared" not in columns:
        return readings
    iq = _shots(run["iq"].isel(circuit=measured), source)
    prepared = range(columns["prepared"].max() + 1)
    return replace(
        readings, clouds=tuple(iq[columns["prepared"] == k].reshape(-1, 2) for k in prepared)
    )


def _shots(array: xr.DataArray, source: str) -> np.ndarray:
    with reading(source, f"the shots in '{array.name}'"):
        values = array.values
    if not np.isfinite(values).all():
        raise InputError(
            f"{source} is damaged: shots that were saved in '{array.name}' are missing."
        )
    return values.astype(float)
