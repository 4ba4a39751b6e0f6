"""What each vehicle needs: so many kWh, or a battery's way from one state of charge to another."""

import numpy as np

from distsolve.base.arrays import Array, groups
from distsolve.base.errors import InputError
from distsolve.io.instance.plausible import read_amounts
from distsolve.io.settings import Config
from distsolve.io.tables.binding import how_to_describe
from distsolve.io.tables.fields import Described, squash
from distsolve.io.tables.sheets import Sheet
from distsolve.io.tables.table import Table

BATTERY = ("battery_kwh", "soc", "target_soc")
PERCENTS = 100
NO_POWER_KW = 1e-4  # stands for 0 in a curve, so that times stay finite
NAMED_MODELS = 5


def has_battery(table: Table) -> Array:
    """A row that gives `energy_kwh` means that, whatever else it has."""
    return table.cells("energy_kwh").blank() & all(field in table for field in BATTERY)


def needs_nothing(table: Table) -> Array:
    idle = table.loose_numbers("energy_kwh") == 0
    rows = has_battery(table)
    if rows.any():
        soc, target = (read_states(table, field, rows) for field in ("soc", "target_soc"))
        idle |= rows & (target <= soc)
    return np.asarray(idle)


def read_needs(table: Table, config: Config, may_be_short: bool) -> dict[str, Array]:
    """Energies are those that the battery gets."""
    rows = has_battery(table)
    nothing = np.full(len(table), np.nan)
    energy = read_amounts(table, "energy_kwh", ~rows)
    size = nothing
    soc = nothing
    least = energy
    if may_be_short:
        least = read_amounts(table, "min_energy_kwh")
        table.blame(~rows & (least > energy), "min_energy_kwh", "is above energy_kwh; lower it")
    if rows.any():
        size = np.where(rows, read_amounts(table, "battery_kwh", rows), np.nan)
        soc, target = (read_states(table, field, rows) for field in ("soc", "target_soc"))
        energy = np.where(rows, size * (target - soc) / PERCENTS, energy)
        if may_be_short:
            lowest = read_states(table, "min_soc", rows & ~table.cells("min_soc").blank())
            table.blame(lowest > target, "min_soc", "is above target_soc; lower it")
            table.blame(rows & (least > energy), "min_energy_kwh", "is above the battery's need")
            least = np.where(np.isnan(lowest), least, size * (lowest - soc) / PERCENTS)
    least = np.where(np.isnan(least) | (not may_be_short), energy, least)
    if (least < energy).any() and "shortfall_cost_per_kwh" not in config.values:
        table.context.faults.append(
            f"{config.name}: some vehicles may leave short, but nothing says what that costs; "
            "set shortfall_cost_per_kwh, above any price, to have them full where possible"
        )
    return {
        "energy_kwh": energy,
        "kwh_per_km": read_amounts(table, "kwh_per_km"),
        "max_power_kw": read_amounts(table, "max_power_kw"),
        "max_ac_kw": read_amounts(table, "max_ac_kw"),
        "max_dc_kw": read_amounts(table, "max_dc_kw"),
        "phases": read_amounts(table, "phases").astype(np.int8),
        "min_energy_kwh": least,
        "battery_kwh": size,
        "soc": soc,
    }


def read_max_soc(table: Table, needs: dict[str, Array]) -> Array:
    """NaN where it is not given."""
    most = read_states(table, "max_soc", ~np.isnan(needs["soc"]) & ~table.cells("max_soc").blank())
    target = needs["soc"] + PERCENTS * needs["energy_kwh"] / needs["battery_kwh"]
    table.blame(most < target - 1e-9, "max_soc", "is below target_soc; correct one of the two")
    return most


def read_states(table: Table, field: str, rows: Array) -> Array:
    """Percentages; NaN in the other rows."""
    if not rows.any():
        return np.full(len(table), np.nan)
    values = np.where(rows, read_amounts(table, field, rows), np.nan)
    has_sign = any("%" in str(value) for value in table.cells(field).values)
    is_settled = has_sign or table.sheet.described.get(field, Described(())).unit
    given = table.loose_numbers(field)[rows]
    if 0 < given.max() <= 1 and not is_settled and table.measure(field).factor == 1:  # type: ignore[union-attr]
        remedy = how_to_describe(table.sheet, field, table.header(field), unit="fraction")
        raise InputError(
            f"{table.name}, column {table.header(field)}: every value is from 0 to 1, so 1 may "
            f'mean 1% or a full battery. If the latter, {remedy}; if the former, unit = "%"'
        )
    if table.measure(field).factor == 1 and table.sheet.role == "vehicles":  # type: ignore[union-attr]
        cells = table.cells(field)
        is_bare = np.array(["%" not in str(value) for value in cells.values], bool)[cells.codes]
        table.warn(
            is_bare & (values > 0) & (values < 1) & (given.max() > 1),
            field,
            lambda row: (
                f"{values[row]:g} is read as a percentage like the others, but looks like a "
                f"fraction; write {100 * values[row]:g}% or {values[row]:g}%"
            ),
        )
    return values


def read_curves(
    sheet: Sheet | None, vehicles: Table, needs: dict[str, Array]
) -> tuple[Array, Array]:
    """Each vehicle's curve or -1, and the curves: the most kW within each percent."""
    rows = ~np.isnan(needs["soc"])
    curve = np.full(len(vehicles), -1)
    if not rows.any() or (sheet is None and "model" not in vehicles):
        return curve, np.empty((0, PERCENTS))
    curves = _curves(sheet, vehicles) if sheet else {}
    index = {name: i for i, name in enumerate(curves)}
    models = vehicles.text("model")
    found = {model: index.get(_key(model), -1) for model in set(models)}
    curve = np.where(rows, [found[model] for model in models], -1)
    if unknown := sorted({models[i] or "(blank)" for i in np.flatnonzero(rows & (curve < 0))}):
        names = ", ".join(unknown[:NAMED_MODELS]) + ", ..." * (len(unknown) > NAMED_MODELS)
        vehicles.context.notes.append(
            f"{vehicles.name}: there is no curve for the model {names}, so it is taken to charge "
            "at full power throughout"
        )
    kw = np.array(list(curves.values())).reshape(-1, PERCENTS)
    _blame_dead_ends(vehicles, needs, curve, kw)
    return curve, np.maximum(kw, NO_POWER_KW)


def _key(model: str) -> str:
    return squash(model.replace("+", "plus"))


def _curves(sheet: Sheet, vehicles: Table) -> dict[str, Array]:
    table = Table(sheet, vehicles.context, ("model", "soc", "max_power_kw", "power_kw"))
    power = "max_power_kw" if "max_power_kw" in table or "power_kw" not in table else "power_kw"
    table.require("model", "soc", power)
    table.blame(table.cells("model").blank(), "model", "names no model; give each point one")
    soc = read_states(table, "soc", np.ones(len(table), bool))
    kw = read_amounts(table, power)
    names, model = np.unique([_key(name) for name in table.text("model")], return_inverse=True)
    # Two points in a row at one state are a step.
    is_step = np.append(False, (np.diff(soc) == 0) & (np.diff(model) == 0))
    point = np.unique(np.column_stack([model, soc, is_step]), axis=0, return_inverse=True)[1]
    table.repeats(point.ravel(), kw, power, "model and soc")
    curves = {}
    for i, rows in groups(model).items():
        rows = rows[:: -1 if soc[rows[0]] > soc[rows[-1]] else 1]
        rows = rows[np.argsort(soc[rows], kind="stable")]
        curves[str(names[i])] = np.interp(np.arange(PERCENTS) + 0.5, soc[rows], kw[rows])
    return curves


def _blame_dead_ends(vehicles: Table, needs: dict[str, Array], curve: Array, kw: Array) -> None:
    dead = np.hstack([np.zeros((len(kw), 1)), (kw <= 0).cumsum(axis=1)])
    rows = np.flatnonzero(curve >= 0)
    stuck = np.zeros(len(curve), bool)
    soc = needs["soc"][rows]
    target = soc + PERCENTS * needs["energy_kwh"][rows] / needs["battery_kwh"][rows]
    first = np.floor(soc).astype(int)
    stop = np.ceil(target - 1e-9).astype(int).clip(0, PERCENTS)
    stuck[rows] = dead[curve[rows], stop] > dead[curve[rows], first]
    why = "has a curve with a power of 0 on the way to target_soc; correct the curve or the target"
    vehicles.blame(stuck, "model", why)
