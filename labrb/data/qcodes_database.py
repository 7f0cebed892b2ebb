"""One run of a QCoDeS database. The file is opened read-only."""

import sqlite3
from contextlib import closing
from pathlib import Path

import xarray as xr
from qcodes.dataset import connect
from qcodes.dataset.data_set import DataSet

from labrb.data.limits import MAX_VALUES, check_limit
from labrb.data.store import reading
from labrb.errors import InputError

LISTED = 10


def load_database_run(path: Path, run_id: int | None) -> xr.Dataset:
    """Its results as rows, in the order in which they were added."""
    # QCoDeS puts the name in a URI as it is, where a ? or a # would end it and undo `read_only`.
    uri = path.resolve().as_uri().removeprefix("file:")
    uri = f"//{uri}" if path.resolve().drive.startswith("\\") else uri  # A Windows share.
    with reading(path, "it as a QCoDeS database"), closing(connect(uri, read_only=True)) as link:
        link.set_authorizer(_only_stored_values)
        names = dict(map(tuple, link.execute("SELECT run_id, name FROM runs ORDER BY run_id")))
        if run_id is None and len(names) == 1:
            (run_id,) = names
        if run_id is None or run_id not in names:
            newest = ", ".join(f"{key} ({name})" for key, name in list(names.items())[-LISTED:])
            raise InputError(
                f"{path} holds {len(names)} runs. Choose one with --run-id. "
                f"The newest are: {newest or 'none'}."
            )
        _check_results(link, run_id, f"Run {run_id} of {path}")
        # `load_by_id` would open whatever file or address the run says it was exported to.
        run = DataSet(conn=link, run_id=run_id)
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


def _only_stored_values(action: int, *details: str | None) -> int:
    """A view is a program that the file supplies, and a recursive one need never end."""
    in_view = details[-1] is not None
    refused = in_view or action in (sqlite3.SQLITE_RECURSIVE, sqlite3.SQLITE_ATTACH)
    return sqlite3.SQLITE_DENY if refused else sqlite3.SQLITE_OK


def _check_results(link: sqlite3.Connection, run_id: int, subject: str) -> None:
    query = (
        "SELECT tables.name FROM runs JOIN sqlite_master AS tables "
        "ON tables.name = result_table_name WHERE run_id = ? AND tables.type = 'table'"
    )
    found = link.execute(query, (run_id,)).fetchone()
    if found is None or '"' in found[0]:
        raise InputError(
            f"{subject} has no table of results. If they were exported, analyse that netCDF file."
        )
    (rows,) = link.execute(f'SELECT count(*) FROM "{found[0]}"').fetchone()
    check_limit(subject, rows, "rows", MAX_VALUES)
