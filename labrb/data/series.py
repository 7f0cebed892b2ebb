"""Which series each row of an RB table belongs to, from its `series`, `gate` and `repeats`."""

import numpy as np

from labrb.data.cells import Cells
from labrb.data.column_names import normalise
from labrb.errors import InputError

REFERENCE = {"reference", "ref", "standard", "std", "rb", "srb", "clifford", "false", "no", "0"}
INTERLEAVED = {"interleaved", "int", "inter", "irb", "true", "yes", "1"}
NO_GATE = REFERENCE | {"", "none", "nan", "na"}


def series_columns(
    cells: Cells, roles: dict[str, int], repeats: np.ndarray | None
) -> dict[str, np.ndarray]:
    """Each of the three that the table implies, made to agree."""
    series = _series(cells, roles["series"]) if "series" in roles else None
    gate = np.array(cells.texts(roles["gate"])) if "gate" in roles else None
    columns = {}
    if gate is not None:
        plain = np.array([normalise(name) in NO_GATE for name in gate])
        if series is None and plain.any() and not plain.all():
            series = np.where(plain, "reference", "interleaved")
        tested = gate if series is None else gate[series == "interleaved"]
        if repeats is not None:
            columns["gate"] = gate
        elif len(names := {name.casefold(): name for name in tested.tolist()}) > 1:
            raise InputError(
                f"{cells.source} has rows of several gates: {', '.join(names.values())}. "
                "Keep one of them, with the reference."
            )
    if repeats is not None:
        repeats = repeats if series is None else np.where(series == "interleaved", repeats, 0)
        columns["repeats"], series = repeats, np.where(repeats > 0, "interleaved", "reference")
    return columns if series is None else columns | {"series": series}


def _series(cells: Cells, column: int) -> np.ndarray:
    texts = cells.texts(column)
    names = [normalise(text) for text in texts]
    others = [name for name in dict.fromkeys(names) if name not in REFERENCE]
    # Beside a reference, one other name is that of the interleaved gate.
    gate = others if len(others) == 1 and others != [""] and REFERENCE & set(names) else []
    for name in others:
        if name not in INTERLEAVED and name not in gate:
            row = names.index(name)
            problem = f"the series is {texts[row]!r}, and must be 'reference' or 'interleaved'."
            raise cells.error(row, problem)
    kinds = {name: "reference" if name in REFERENCE else "interleaved" for name in set(names)}
    # The T-gate protocol's reference is not standard RB.
    kinds |= {"standard": "standard"} if {"standard", "reference"} <= kinds.keys() else {}
    return np.array([kinds[name] for name in names])
