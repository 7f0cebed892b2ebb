"""One run of a QCoDeS database. The file is opened read-only."""

from contextlib import closing
from pathlib import Path

import xarray as xr
from qcodes.dataset import connect, load_by_id

from labrb.data.store import reading
from labrb.errors import InputError

LISTED = 10


def load_database_run(path: Path, run_id: int | None) -> xr.Dataset:
    """Its results as rows, in the order in which they were added."""
    with reading(path, "it as a QCoDeS database"), closing(connect(path, read_only=True)) as link:
        names = dict(map(tuple, link.execute("SELECT run_id, name FROM runs ORDER BY run_id")))
        if run_id is None and len(names) == 1:
            (run_id,) = names
        if run_id is None or run_id not in names:
            newest = ", ".join(f"{key} ({name})" for key, name in list(names.items())[-LISTED:])
            raise InputError(
                f"{path} holds {len(names)} runs. Choose one with --run-id. "
                f"The newest are: {newest or 'none'}."
            )
        run = load_by_id(run_id, link)
        measured: dict[str, xr.Variable] = {}
        swept: dict[str, xr.Variable] = {}
        for name, columns in run.get_parameter_data().items():
            for key, values in columns.items():
                spec = run.paramspecs[key]
                variable = xr.Variable(
                    "row", values.ravel(), {"units": spec.unit, "long_name": spec.label}
                )
                if key in swept and not swept[key].equals(variable):
                    raise InputError(
                        f"{path}: the results of run {run_id} have different setpoints."
                    )
                (measured if key == name else swept)[key] = variable
        return xr.Dataset(measured, swept, {"name": run.name, "exp_name": run.exp_name})
