"""Calibration sweeps, single shots and voltages from a table."""

from dataclasses import replace

import numpy as np

from labrb.data.calibration_points import count_calibration_points
from labrb.data.cells import Cells
from labrb.data.column_names import SWEPT, TWIRLED, normalise, unit_in
from labrb.data.numbers import Numbers
from labrb.data.options import ReadOptions
from labrb.data.readings import Readings, Recording
from labrb.data.tables import VALUE_ROLES, populations, qubit_names
from labrb.data.twirl_tables import read_twirl_table
from labrb.errors import InputError
from labrb.units import PREFIXES, SECONDS, ascii_unit

VOLTAGE_ROLES = ("i", "q", "magnitude", "signal")
PROTOCOL_OF = {"length": "rb", "amplitude": "rabi", "drag": "drag", "prepared": "readout"}
NO_STATE = ("prob", "probability", "population", "mean", "average", "yval")
LONGEST_PLAIN_DELAY = 0.1  # Seconds. More, with no unit, is far likelier to be in us or ns.
RADIANS = {"rad": 1.0, "radians": 1.0, "deg": np.pi / 180, "degrees": np.pi / 180, "°": np.pi / 180}
VOLTS = {f"{prefix}V": factor for prefix, factor in PREFIXES.items()}


def read_sweep_table(cells: Cells, roles: dict[str, int], options: ReadOptions) -> Recording:
    if roles.keys() & TWIRLED:
        return read_twirl_table(cells, roles, options)
    table = _Sweep(cells, roles, options)
    swept = [role for role in SWEPT if role in roles]
    names = qubit_names(cells, roles)
    variety = {role: len(set(zip(names, cells.texts(roles[role]), strict=True))) for role in swept}
    swept = [role for role in swept if variety[role] > len(set(names))] or swept
    swept = [role for role in swept if role in options.columns] or swept
    if len(swept) > 1:
        raise InputError(
            f"{cells.source} sweeps both {' and '.join(swept)}. Keep one sweep, or choose with "
            f"--column {swept[0]}=NAME."
        )
    (role,) = swept
    whole = table.readings(role)
    warnings, qubits = table.warnings, {}
    for name in dict.fromkeys(names.tolist()):
        own = whole.take(names == name)
        if role == "prepared":
            qubits[name] = _as_clouds(own, cells.source)
            continue
        count = options.calibration_points
        if count is None and own.iq is not None:
            count = count_calibration_points(own.columns[role], own.iq)
            if count:
                warnings.append(
                    f"The last {count} points lie off the sweep, and are taken as the levels 0 "
                    "and 1. If they are data, give --calibration-points 0."
                )
        qubits[name] = _calibrated(own, count or 0, role, cells.source)
    return Recording(cells.source, PROTOCOL_OF.get(role), qubits, tuple(dict.fromkeys(warnings)))


class _Sweep:
    def __init__(self, cells: Cells, roles: dict[str, int], options: ReadOptions) -> None:
        self.cells, self.roles, self.options = cells, roles, options
        numeric = [roles[role] for role in (*SWEPT, *VOLTAGE_ROLES, "phase") if role in roles]
        self.numbers = Numbers(cells, numeric, [], options.decimal)
        self.warnings: list[str] = []

    def readings(self, role: str) -> Readings:
        roles = self.roles
        columns = {role: self._delay() if role == "delay" else self.numbers.column(roles[role])}
        units = {role: unit_in(self.cells.header[roles[role]])}
        if "phase" in roles and "magnitude" not in roles:
            columns["phase"] = self._angle()
        if "pairs" in roles:
            columns["pairs"] = self.numbers.column(roles["pairs"], whole=True)
        if has_voltages(roles, self.options):
            return Readings(columns, iq=self._voltages(), units=units)
        values = populations(self.cells, roles, self.options)
        if values.survival.shape[1] > 1:
            raise InputError(f"{self.cells.source}: a sweep takes one column of values.")
        survival, name = values.survival[:, 0], self.cells.header[values.columns[0]]
        named = self.options.excited or "survival" in self.options.columns
        if normalise(name) in NO_STATE and not named:
            survival = 1 - survival
            self.warnings.append(
                f"'{name}' is taken as the excited population. If it is that of the ground "
                f"state, give --column survival={name}."
            )
        return Readings(columns, survival, values.shots, units=units)

    def _scaled(self, role: str, factors: dict[str, float]) -> tuple[np.ndarray, bool]:
        """The values in SI units, and whether the heading gave a unit."""
        name = self.cells.header[self.roles[role]]
        unit = ascii_unit(unit_in(name))
        factor = factors.get(unit, factors.get(unit.lower()))
        if unit and factor is None and factors is not VOLTS:
            raise InputError(
                f"{self.cells.source}: '{name}' is in {unit}, not one of {', '.join(factors)}."
            )
        return self.numbers.column(self.roles[role]) * (factor or 1.0), bool(unit)

    def _delay(self) -> np.ndarray:
        delay, has_unit = self._scaled("delay", SECONDS)
        if not has_unit and delay.max() > LONGEST_PLAIN_DELAY:
            problem = f"a delay of {delay.max():g} has no unit. Use a heading such as 'delay (us)'."
            raise self.cells.error(int(delay.argmax()), problem)
        return delay

    def _angle(self) -> np.ndarray:
        angle, has_unit = self._scaled("phase", RADIANS)
        if not has_unit:
            raise InputError(
                f"{self.cells.source}: the phase needs a unit: 'phase (deg)' or 'phase (rad)'."
            )
        return angle

    def _voltages(self) -> np.ndarray:
        volts = {role: self._scaled(role, VOLTS)[0] for role in VOLTAGE_ROLES if role in self.roles}
        if "i" in volts and "q" in volts:
            value = volts["i"] + 1j * volts["q"]
        elif "magnitude" in volts and "phase" in self.roles:
            value = volts["magnitude"] * np.exp(1j * self._angle())
        else:
            value = next(iter(volts.values())) + 0j
        return np.column_stack([value.real, value.imag])


def has_voltages(roles: dict[str, int], options: ReadOptions) -> bool:
    """Whether the values are voltages. Populations are preferred, unless the user chooses."""
    if any(role in options.columns for role in VOLTAGE_ROLES):
        return True
    volts = {"i", "q"} <= roles.keys() or "magnitude" in roles or "signal" in roles
    volts = volts or ("i" in roles and "length" not in roles)
    return volts and not any(role in roles for role in VALUE_ROLES)


def _as_clouds(readings: Readings, source: str) -> Readings:
    prepared = readings.columns["prepared"]
    levels = np.unique(prepared)
    if readings.iq is None or not np.array_equal(levels, np.arange(len(levels))):
        raise InputError(f"{source} needs a row of I and Q for each shot, and states 0, 1 or 2.")
    return replace(readings, clouds=tuple(readings.iq[prepared == level] for level in levels))


def _calibrated(readings: Readings, count: int, role: str, source: str) -> Readings:
    """With the last `count` rows taken out, as the levels 0 and 1."""
    rows = len(readings.columns[role])
    if count >= rows:
        raise InputError(f"{source} has {rows} rows, too few for {count} calibration points.")
    kept = readings.take(np.arange(rows) < rows - count)
    if count and readings.iq is not None:
        levels = readings.iq[rows - count :].reshape(2, -1, 2).mean(axis=1)
        if np.array_equal(*levels):
            raise InputError(f"{source}: the calibration points of levels 0 and 1 are equal.")
        kept = replace(kept, levels=levels)
    swept = kept.columns[role]
    if role != "length":
        return kept
    if np.any(wrong := (swept < 0) | (swept != np.round(swept))):
        raise InputError(f"{source}: the length {swept[wrong][0]:g} is not a whole number from 0.")
    return replace(kept, columns={**kept.columns, role: swept.astype(np.int64)})
