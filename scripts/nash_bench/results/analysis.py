"""Rankings and convergence rates from a results table, which a user may have filtered or joined."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from nash_bench.results.ranking import Ranking, Standing, ranking_key
from nash_bench.results.runs import CUMULATIVE_MEASURES, MEASURES, Run
from nash_bench.results.statistics import bootstrap_interval, interquartile_mean
from nash_env import InputError
from nash_env.errors import require_known
from nash_env.numerics.arrays import Floats, as_amount

if TYPE_CHECKING:
    import pandas as pd

#: The columns that identify a case, and the columns that identify one row of the table.
_CASE_COLUMNS = ["game", "agents", "cost_noise"]
_KEY_COLUMNS = [*_CASE_COLUMNS, "learner", "seed", "round"]


def rankings_in(table: "pd.DataFrame", measure: str | None = None) -> list[Ranking]:
    """Return a ranking for each game, size, noise and budget in a results `table`.

    Learners are ranked by `measure`, and cases with no value of that measure are left out. By
    default, each case is ranked by its own score. Raises InputError if the table cannot be used.
    """
    check_table(table)
    require_known("measure", [measure] if measure else [], MEASURES)

    used_columns = [*_KEY_COLUMNS, "status", "ranked_by", *MEASURES]
    rows = table.reindex(columns=used_columns).reset_index(drop=True)
    rows["rounds"] = rows.groupby([*_CASE_COLUMNS, "learner"])["round"].transform("max")
    rankings = [
        _rank_case(case_rows, measure)
        for _, case_rows in rows.groupby([*_CASE_COLUMNS, "rounds"], sort=False)
        if not measure or case_rows[measure].notna().any()
    ]
    if not rankings:
        raise InputError(f"The table has no value of {measure}. Choose another measure.")
    return rankings


def check_table(table: "pd.DataFrame") -> None:
    """Raise InputError unless `table` is a data frame of results with at least one row.

    The columns game, agents, cost_noise, learner, seed, round and status must be filled in every
    row, and no two rows may agree in all of the first six.
    """
    import pandas as pd

    if not isinstance(table, pd.DataFrame):
        raise InputError(
            f"Give a table from compare, load or run_suite, not a {type(table).__name__}."
        )
    required = [*_KEY_COLUMNS, "status"]
    if missing := [name for name in required if name not in table]:
        raise InputError(
            f"The table lacks these columns of results.csv: {', '.join(missing)}. Keep them when "
            "you select columns."
        )
    if table.empty:
        raise InputError("The table has no rows. If you filtered it, check the filter.")
    if blank := [name for name in required if table[name].isna().any()]:
        raise InputError(
            f"Some rows have no {blank[0]}, and would be left out. pandas reads a name such as "
            "None or NA as missing: use nash_bench.load, or give read_csv keep_default_na=False "
            'and na_values="".'
        )
    if table.duplicated(_KEY_COLUMNS).any():
        raise InputError(
            "The table holds a run twice. Rename a learner, or join the folders with "
            "nash_bench.load."
        )


def _rank_case(rows: "pd.DataFrame", measure: str | None) -> Ranking:
    """Return the ranking of the learners in the table `rows` of one case.

    They are ranked by `measure`, or with None by the measure that the report would use.
    """
    scored_rows = rows[rows["ranked_by"].notna()]
    last_round = int(rows["round"].max())
    if scored_rows.empty or measure in CUMULATIVE_MEASURES:
        scored_rounds = [last_round]
    else:
        scored_rounds = sorted(set(scored_rows["round"]))
    default_measure = _default_measure(rows, scored_rows)
    measure = measure or default_measure

    standings = []
    for name, learner_rows in rows.groupby("learner", sort=False):
        rounds = sorted(set(learner_rows["round"]))
        scored = [number for number in scored_rounds if number in rounds] or [last_round]
        runs = list(_runs_from_rows(learner_rows, rounds))
        standings.append(Standing(str(name), "", runs, rounds, measure, scored))

    case: dict[str, Any] = {name: rows[name].tolist()[0] for name in _CASE_COLUMNS}
    have_same_seeds = len({tuple(standing.scores) for standing in standings}) == 1
    return Ranking(case, measure, sorted(standings, key=ranking_key), have_same_seeds)


def _default_measure(rows: "pd.DataFrame", scored_rows: "pd.DataFrame") -> str:
    """Return the name of the measure that ranks the table `rows` of one case by default.

    `scored_rows` are the rows whose column "ranked_by" is filled. If there are none, the measure
    is inferred from which columns have values.
    """
    if not scored_rows.empty:
        names: set[str] = set(scored_rows["ranked_by"])
        return "nash_gap" if "nash_gap" in names else min(names)
    if rows[["nash_gap", "relative_error"]].isna().all(axis=None) and rows["social_cost"].any():
        return "social_cost"
    # The user left the scored rounds out, or an earlier release wrote the table.
    lacks_error = rows["relative_error"][rows["status"] == "ok"].isna().any()
    return "nash_gap" if lacks_error or rows["gap_share"].notna().any() else "relative_error"


def _runs_from_rows(rows: "pd.DataFrame", rounds: list[int]) -> Iterator[Run]:
    """Yield a `Run` for each seed in the table `rows` of one learner, measured at these `rounds`.

    Only the seed, the measures and whether it failed are filled in. A failed run ends at the last
    round in which it has any finite value.
    """
    seeds, seed_indices = np.unique(rows["seed"], return_inverse=True)
    values = np.full((len(seeds), len(rounds), len(MEASURES)), np.nan)
    values[seed_indices, np.searchsorted(rounds, rows["round"])] = rows[list(MEASURES)]
    failed_seeds = set(rows["seed"][rows["status"] != "ok"])

    for seed, seed_values in zip(seeds.tolist(), values, strict=True):
        failure = None
        if seed in failed_seeds:
            failure = "failed"
            last_measured = np.flatnonzero(np.isfinite(seed_values).any(1)).max(initial=-1)
            seed_values = seed_values[: last_measured + 1]
        curves = [
            [None if np.isnan(value) else value for value in curve]
            for curve in seed_values.T.tolist()
        ]
        measures = dict(zip(MEASURES, curves, strict=True))
        yield Run(0, 0, seed, measures, failure, seconds=0.0, load=[], equilibrium_load=[])


def _identifying_columns(ranking: Ranking, standing: Standing) -> dict[str, Any]:
    """Return the columns that identify the learner of `standing` in a summary of `ranking`.

    The keys are game, agents, cost_noise, rounds, learner and measure, the one that ranks.
    """
    return ranking.case | {
        "rounds": standing.rounds[-1],
        "learner": standing.name,
        "measure": ranking.measure,
    }


def summarise(table: "pd.DataFrame", measure: str | None = None) -> "pd.DataFrame":
    """Return the report's ranking: a row for each learner in each game, size, noise and budget.

    Args:
        table: from `compare` or `load`, or any of its rows.
        measure: a column to rank by, lowest first. By default, that of the report.

    Returns:
        game, agents, cost_noise, rounds, learner, measure and rank; `score`, the interquartile mean
        over seeds, with its 95% interval from `low` to `high`; how many `seeds` there were, and how
        many `failed`; whether it `overloads`, and whether the data show it to be the `winner`.

    >>> from nash_bench import compare
    >>> summary = summarise(compare("paper", ["cala", "adaptive"], rounds=100, seeds=6))
    >>> summary[["learner", "rank", "winner"]].values.tolist()
    [['adaptive', 1, True], ['cala', 2, False]]
    """
    import pandas as pd

    return pd.DataFrame(
        _identifying_columns(ranking, standing)
        | {
            "rank": rank,
            "score": standing.scored_mean(standing.measure),
            "low": standing.interval[0],
            "high": standing.interval[1],
            "seeds": len(standing.runs),
            "failed": len(standing.runs) - len(standing.finished_runs),
            "overloads": standing.overloads,
            "winner": rank == 1 and ranking.winner is standing,
        }
        for ranking in rankings_in(table, measure)
        for rank, standing in enumerate(ranking.standings, 1)
    )


def rate(
    table: "pd.DataFrame", measure: str | None = None, *, start: float | None = None
) -> "pd.DataFrame":
    """Return each learner's rate: the slope of log error on log rounds, where -0.5 is 1/√t.

    The slope is fitted by least squares for each seed.

    Args:
        table: from `compare` or `load`, or any of its rows.
        measure: the column to fit. By default, the one that ranks.
        start: the first round to fit. By default √T for a run of T rounds, which leaves out the
            first half of a log axis.

    Returns:
        game, agents, cost_noise, rounds, learner and measure; `rate`, the interquartile mean of the
        slopes, with its 95% interval from `low` to `high`; the `start`, how many `points` lie from
        there on, and how many `seeds` have a slope. A slope needs two points above zero. A failed
        run's slope is infinite.

    >>> from nash_bench import compare
    >>> rates = rate(compare("paper", ["adaptive", "flat"], rounds=200, seeds=3))
    >>> (rates["rate"] < -0.3).tolist()
    [True, False]
    """
    import pandas as pd

    first_round = None if start is None else as_amount(start, "start", positive=True)
    return pd.DataFrame(
        [
            _identifying_columns(ranking, standing)
            | _fit_rate(standing, ranking.measure, first_round)
            for ranking in rankings_in(table, measure)
            for standing in ranking.standings
        ]
    )


def _fit_rate(standing: Standing, measure: str, start: float | None) -> dict[str, Any]:
    """Fit the slope of log `measure` on log rounds for one learner, and return its columns by name.

    "rate" is the interquartile mean of the seeds' slopes, with its 95% interval from "low" to
    "high". "start" is the first round fitted, "points" counts the rounds, and "seeds" the slopes.

    The fit begins at round `start`, or with None at the square root of the last round. Raises
    InputError if fewer than two measured rounds lie in that range.
    """
    rounds = np.array(standing.rounds)
    first_round = start or max(1.0, np.sqrt(rounds[-1]))
    is_fitted = rounds >= first_round
    if is_fitted.sum() < 2:
        raise InputError(
            f"A rate takes two measured rounds from {first_round:g} on, and {standing.name} has "
            f"{is_fitted.sum()}. Play more rounds, or give an earlier start."
        )

    slopes = np.array(
        [
            np.inf if run.failure else _log_log_slope(rounds[is_fitted], curve[is_fitted])
            for run, curve in zip(standing.runs, standing.curves(measure), strict=True)
        ]
    )
    slopes = slopes[~np.isnan(slopes)]
    low, high = map(float, bootstrap_interval(slopes))
    return {
        "rate": float(interquartile_mean(slopes)) if slopes.size else np.nan,
        "low": low,
        "high": high,
        "start": rounds[is_fitted][0],
        "points": is_fitted.sum(),
        "seeds": slopes.size,
    }


def _log_log_slope(rounds: Floats, values: Floats) -> float:
    """Return the least-squares slope of log `values` on log `rounds`.

    Only finite values above zero are used. With fewer than two of them, the result is NaN.
    """
    is_usable = np.isfinite(values) & (values > 0)
    if is_usable.sum() < 2:
        return np.nan
    return float(np.polyfit(np.log(rounds[is_usable]), np.log(values[is_usable]), 1)[0])
