"""The replay, from Python."""

import warnings
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import TYPE_CHECKING

from nash_agents import LEARNERS
from nash_agents.registry import LearnerLike
from nash_bench.engine.dispatch import progress_bar
from nash_bench.engine.isolation import isolated
from nash_bench.sweeps.sweep import Entrant, Options, listed, listed_seeds, make_entrants
from nash_env import InputError, NashEnvError
from nash_env.numerics.arrays import Floats, as_amount
from nash_env.system.guard import guarded
from nash_env.system.memory import require_memory, within_memory
from nash_env.system.storage import PathLike

if TYPE_CHECKING:
    import pandas as pd

    from nash_env.fleets import Records, Series
    from nash_env.fleets.history import History

DEFAULT_LEARNERS = ("arrival", "flat", "planner")
#: The learners that are fixed rules, and so are worked out exactly, across the edges of nights.
_RULES = ("arrival", "flat", "cheapest")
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
        learners, seeds, options: as in `compare`, but no trainers.
        connection: the site's limit in kW. over_kwh is the energy above it, or NaN with none.
        start: the local time at which one night ends and the next begins.
        period: the minutes for which a learner decides, and over which the slope is charged.
        timezone, power, slope, wear, base_load_scale, max_energy, max_skipped: as in `build_fleet`.
        progress: whether to show a bar on a terminal.

    >>> import tempfile
    >>> from nash_env.fleets import write_sample
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     table = replay(*write_sample(folder), learners=["arrival", "flat"], seeds=1)
    >>> table.groupby("learner")["energy_kwh"].sum().round(2).to_dict()
    {'arrival': 869.91, 'flat': 869.91}
    """
    from nash_env.fleets.history import history_of
    from nash_env.fleets.site import read_site

    history = history_of(
        read_site(records, prices, base_load, timezone, max_skipped),
        start=start,
        period=period,
        power=power,
        slope=slope,
        base_load_scale=base_load_scale,
        max_energy=max_energy,
    )
    entrants = make_entrants(listed(learners, "learners"), options or {})
    for warning in warnings_for(history, entrants):
        warnings.warn(warning, stacklevel=2)
    return replay_history(history, entrants, listed_seeds(seeds), connection, slope, wear, progress)


@within_memory("This replay")
def replay_history(
    history: "History",
    entrants: Sequence[Entrant],
    seeds: Sequence[int],
    connection: float | None,
    slope: float,
    wear: float,
    progress: bool,
) -> "pd.DataFrame":
    """Return the table of `replay`, for a `history` that has been read."""
    import pandas as pd

    from nash_bench.replaying.learning import RealNights
    from nash_env.fleets.site import check_amounts

    check_amounts(slope=slope, wear=wear, above_zero=False)
    if connection is not None:
        as_amount(connection, "--connection", positive=True)
    for entrant in entrants:
        if entrant.is_trainer:
            raise InputError(
                f"{entrant.name} is a trainer, which owns its loop and cannot be led through a "
                "history. Use a learner, or a class for one agent."
            )
    rows = len(entrants) * len(seeds) * len(history.openings)
    require_memory(_ROW_BYTES * rows, f"A table of {rows:,} rows", "Use fewer seeds.")
    learning = [entrant for entrant in entrants if rule_of(entrant) is None]
    nights = RealNights(history, slope, wear) if learning else None

    tables = []
    with progress_bar([1.0] * len(learning), progress, "Replaying") as report:
        for entrant in entrants:
            if rule := rule_of(entrant):
                by_seed = [history.nightly_figures(history.charged_by(rule), slope, connection)]
                by_seed *= len(seeds)
            else:
                assert nights is not None
                play = partial(nights.play, entrant.sides, seeds)
                taken = _played(entrant, play, partial(report, learning.index(entrant)))
                by_seed = [history.nightly_figures(own, slope, connection) for own in taken]
            for seed, table in zip(seeds, by_seed, strict=True):
                tables.append(table.assign(learner=entrant.name, seed=seed))
    return pd.concat(tables, ignore_index=True)[["learner", "seed", *by_seed[0].columns]]


def warnings_for(history: "History", entrants: Sequence[Entrant]) -> list[str]:
    """Return what a user must know of replaying `history` with these `entrants`."""
    if all(map(rule_of, entrants)):
        return history.warnings
    return history.warnings + history.edge_warnings()


def rule_of(entrant: Entrant) -> str | None:
    """Return the name of the fixed rule that `entrant` is, or None if it has to be played."""
    return next((rule for rule in _RULES if entrant.sides == (LEARNERS[rule],)), None)


def _played(
    entrant: Entrant,
    play: Callable[[Callable[[float], None]], list[Floats]],
    report: Callable[[float], None],
) -> list[Floats]:
    """Return what `play` does, and name the `entrant` in any error."""
    try:
        with isolated(), guarded():
            return play(report)
    except NashEnvError as error:
        raise InputError(f"{entrant.name} cannot replay these nights: {error}") from error
