"""`replay`, the Python function that plays a site's recorded nights with rules and learners."""

import warnings
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import TYPE_CHECKING

from nash_agents import LEARNERS
from nash_agents.registry import LearnerLike
from nash_bench.engine.dispatch import progress_bar
from nash_bench.engine.isolation import isolated
from nash_bench.sweeps.sweep import Entrant, Options, as_list, as_seed_list, make_entrants
from nash_env import InputError, NashEnvError
from nash_env.numerics.arrays import Floats, as_amount
from nash_env.system.guard import guarded
from nash_env.system.memory import refuse_if_out_of_memory, require_memory
from nash_env.system.storage import PathLike

if TYPE_CHECKING:
    import pandas as pd

    from nash_bench.replaying.learning import RealNights
    from nash_env.fleets import Records, Series
    from nash_env.fleets.history import History

DEFAULT_LEARNERS = ("arrival", "flat", "planner")
#: The learners that are fixed rules. Their charging is computed exactly for each whole stay, even
#: where a stay crosses from one night into the next.
_CLOSED_FORM_RULES = ("arrival", "flat", "cheapest")
#: Roughly the bytes of memory for one row of the table.
_ROW_BYTES = 300


def replay(
    records: "PathLike | Records",
    prices: "PathLike | Series | None" = None,
    base_load: "PathLike | Series | None" = None,
    learners: LearnerLike | Sequence[LearnerLike] = DEFAULT_LEARNERS,
    seeds: int | Iterable[int] = 5,
    connection: float | None = None,
    *,
    start: str = "12:00",
    period: int = 60,
    timezone: str | None = None,
    power: float = 7.2,
    slope: float = 0.0005,
    wear: float = 0.001,
    base_load_scale: float = 1.0,
    max_energy: float = 400.0,
    max_skipped: float = 0.2,
    options: Options | None = None,
    progress: bool = True,
) -> "pd.DataFrame":
    """Play a site's real stays in their real order, at their own dates' prices and base load.

    Learners learn as the nights go by. The table has a row for each learner, seed and night, with
    the columns learner, seed, night (its first date), energy_kwh, spot_bill, bill, peak_kw and
    over_kwh. A peak is a mean over 15 minutes, with the base load. What is assumed or left out,
    such as nights that the prices do not cover, is raised as a warning.

    Args:
        records, prices, base_load: paths, or what `nash_env.fleets` reads from them.
        learners, seeds, options: as in `compare`, but no trainers: names or classes; how many
            seeds, or the seeds themselves; and a table of options for each learner, by its name.
        connection: the site's limit in kW. over_kwh is the energy above it, or NaN with none.
        start: the local time at which one night ends and the next begins.
        period: the minutes for which a learner decides, and over which the slope is charged.
        timezone: the local zone, such as "Europe/Oslo".
        power: a charger's kW.
        slope: what each kW of the site's load adds to the price of a kWh.
        wear: what a car pays per kWh² in a period. Learners pay it, but the table omits it.
        base_load_scale: multiplies the base load.
        max_energy: stays of more kWh are left out as implausible.
        max_skipped: the share of a file's rows that may be skipped as not valid.
        progress: whether to show a bar on a terminal.

    >>> import tempfile
    >>> from nash_env.fleets import write_sample
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     table = replay(*write_sample(folder), learners=["arrival", "flat"], seeds=1)
    >>> table.groupby("learner")["energy_kwh"].sum().round(2).to_dict()
    {'arrival': 869.91, 'flat': 869.91}
    """
    from nash_env.fleets.history import build_history
    from nash_env.fleets.site import read_site

    history = build_history(
        read_site(records, prices, base_load, timezone, max_skipped),
        start=start,
        period=period,
        power=power,
        slope=slope,
        base_load_scale=base_load_scale,
        max_energy=max_energy,
    )
    entrants = make_entrants(as_list(learners, "learners"), options or {})
    for warning in warnings_for(history, entrants):
        warnings.warn(warning, stacklevel=2)
    return replay_history(history, entrants, as_seed_list(seeds), connection, slope, wear, progress)


@refuse_if_out_of_memory("This replay")
def replay_history(
    history: "History",
    entrants: Sequence[Entrant],
    seeds: Sequence[int],
    connection: float | None,
    slope: float,
    wear: float,
    progress: bool,
) -> "pd.DataFrame":
    """Play a site's `history` with each of the `entrants`, and return each night's figures.

    The table has a row for each entrant, seed and night, with the columns learner, seed, night,
    energy_kwh, spot_bill, bill, peak_kw and over_kwh, the energy above `connection` kW (NaN with
    None). `slope` is what each kW of load adds to the price of a kWh, and `wear` is a car's cost
    per kWh² in a period. `progress` shows a bar on a terminal. Raises InputError for a trainer, and
    for a learner that fails.
    """
    import pandas as pd

    from nash_bench.replaying.learning import RealNights
    from nash_env.fleets.site import check_amounts

    check_amounts(slope=slope, wear=wear, above_zero=False)
    if connection is not None:
        as_amount(connection, "--connection", positive=True)
    for entrant in entrants:
        if entrant.is_trainer:
            raise InputError(
                f"{entrant.name} is a trainer, which runs its own loop and cannot replay recorded "
                "nights. Use a learner, or a class for one agent."
            )
    n_rows = len(entrants) * len(seeds) * len(history.openings)
    require_memory(_ROW_BYTES * n_rows, f"A table of {n_rows:,} rows", "Use fewer seeds.")
    learners = [entrant for entrant in entrants if rule_of(entrant) is None]
    nights = RealNights(history, slope, wear) if learners else None

    tables = []
    with progress_bar([1.0] * len(learners), progress, "Replaying") as report:
        for entrant in entrants:
            if rule := rule_of(entrant):
                # A fixed rule draws no random numbers, so all seeds share one table.
                rule_table = history.nightly_figures(
                    history.charge_by_rule(rule), slope, connection
                )
                seed_tables = [rule_table] * len(seeds)
            else:
                assert nights is not None
                report_share = partial(report, learners.index(entrant))
                kwh_by_seed = _play_learner(nights, entrant, seeds, report_share)
                seed_tables = [
                    history.nightly_figures(kwh, slope, connection) for kwh in kwh_by_seed
                ]
            for seed, table in zip(seeds, seed_tables, strict=True):
                tables.append(table.assign(learner=entrant.name, seed=seed))
    return pd.concat(tables, ignore_index=True)[["learner", "seed", *seed_tables[0].columns]]


def warnings_for(history: "History", entrants: Sequence[Entrant]) -> list[str]:
    """Return the texts of the warnings about replaying `history` with these `entrants`.

    They say what was assumed or left out. Warnings about stays that cross the edge of a night are
    included only if some entrant is not a fixed rule.
    """
    if all(map(rule_of, entrants)):
        return history.warnings
    return history.warnings + history.edge_warnings()


def rule_of(entrant: Entrant) -> str | None:
    """Return "arrival", "flat" or "cheapest" if `entrant` is that fixed rule, or else None."""
    return next((rule for rule in _CLOSED_FORM_RULES if entrant.sides == (LEARNERS[rule],)), None)


def _play_learner(
    nights: "RealNights", entrant: Entrant, seeds: Sequence[int], report: Callable[[float], None]
) -> list[Floats]:
    """Let `entrant` play the `nights`, and return the energy that it charged with each seed.

    Each array is flat, with the kWh of every part of a stay that falls in one quarter hour, in the
    order of the history's `stays.overlaps`. `report` receives the share that is done. An error of
    the learner is raised as an InputError that names the entrant.
    """
    try:
        with isolated(), guarded():
            return nights.play(entrant.sides, seeds, report)
    except NashEnvError as error:
        raise InputError(f"{entrant.name} cannot replay these nights: {error}") from error
