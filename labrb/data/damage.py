"""Finds the chunk of a run's shots that is damaged or missing."""

from itertools import product
from pathlib import Path

import numpy as np
import zarr

from labrb.data.store import load, reading
from labrb.errors import InputError


def check_shots(path: Path) -> None:
    """Reads every chunk that holds saved shots, and names the first that fails."""
    run = load(path)
    references = np.ones(run.sizes["prepared_state"], dtype=bool)
    for name, saved in (("reference_iq", references), ("iq", run["measured"].values)):
        with reading(path, f"the file {name}/zarr.json"):
            array = zarr.open_array(path / name, mode="r")
        rows = array.chunks[0]
        others = map(range, array.cdata_shape[1:])
        for index in product(np.unique(np.flatnonzero(saved) // rows), *others):
            file = "/".join([name, "c", *map(str, index)])
            if not (path / file).is_file():
                raise InputError(f"{path} is damaged: the file {file} is missing.")
            with reading(path, f"the file {file}"):
                shots = np.asarray(array.get_block_selection(tuple(map(int, index))))
            if not np.isfinite(shots[saved[index[0] * rows :][:rows]]).all():
                raise InputError(f"{path} is damaged: the file {file} lacks shots that were saved.")
