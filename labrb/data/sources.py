"""Recognises what kind of data it is given, and reads it."""

from pathlib import Path

import pandas as pd
import xarray as xr

from labrb.data.cells import Cells, cells_of_file, cells_of_frame
from labrb.data.column_names import find_roles
from labrb.data.options import ReadOptions
from labrb.data.readings import Recording
from labrb.data.run_reader import read_run
from labrb.data.store import is_run, load
from labrb.data.tables import read_rb_table
from labrb.errors import InputError

Source = str | Path | pd.DataFrame | xr.Dataset


def read(source: Source, options: ReadOptions) -> Recording:
    if isinstance(source, pd.DataFrame):
        return _table(cells_of_frame(source), options)
    if isinstance(source, xr.Dataset):
        return read_run(source)
    path = Path(source)
    if not path.exists():
        raise InputError(f"There is no file or run at {path}.")
    if is_run(path):
        return read_run(load(path))
    return _table(cells_of_file(path, options), options)


def _table(cells: Cells, options: ReadOptions) -> Recording:
    roles = find_roles(cells.header, options.columns, cells.source)
    if "length" not in roles:
        raise InputError(f"{cells.source} has no 'length' column.")
    return read_rb_table(cells, roles, options)
