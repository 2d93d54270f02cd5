"""From a table, as a user may have filtered or joined it, back to rankings, and on to rates."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from nash_bench.results.ranking import Ranking, Standing, place
from nash_bench.results.runs import MEASURES, SO_FAR, Run
from nash_bench.results.statistics import interquartile_mean, interval
from nash_env import InputError
from nash_env.errors import require_known
from nash_env.numerics.arrays import Floats, as_amount

if TYPE_CHECKING:
    import pandas as pd

_CASE = ["game", "agents", "cost_noise"]
_KEYS = [*_CASE, "learner", "seed", "round"]


def rankings_in(table: "pd.DataFrame", measure: str | None = None) -> list[Ranking]:
    """One for each game, size, noise and budget that has `measure`, by default its own score."""
    import pandas as pd

    if not isinstance(table, pd.DataFrame):
        raise InputError(f"Give a table from compare or load, not a {type(table).__name__}.")
    if missing := [name for name in (*_KEYS, "status") if name not in table]:
        raise InputError(f"The table lacks these columns of results.csv: {', '.join(missing)}.")
    if table.empty:
        raise InputError("The table has no rows.")
    if blank := [name for name in (*_KEYS, "status") if table[name].isna().any()]:
        raise InputError(
            f"Some rows have no {blank[0]}, and would be left out. pandas reads a name such as "
            "None or NA as missing: use nash_bench.load, or give read_csv keep_default_na=False "
            'and na_values="".'
        )
    if table.duplicated(_KEYS).any():
        raise InputError("The table holds a run twice. Rename a learner, or join folders by load.")
    require_known("measure", [measure] if measure else [], MEASURES)
    rows = table.reindex(columns=[*_KEYS, "status", "ranked_by", *MEASURES]).reset_index(drop=True)
    rows["rounds"] = rows.groupby([*_CASE, "learner"])["round"].transform("max")
    cases = (own for _, own in rows.groupby([*_CASE, "rounds"], sort=False))
    found = [_ranking(own, measure) for own in cases if not measure or own[measure].notna().any()]
    if not found:
        raise InputError(f"The table has no value of {measure}.")
    return found


def _ranking(rows: "pd.DataFrame", measure: str | None) -> Ranking:
    marked, last = rows[rows["ranked_by"].notna()], int(rows["round"].max())
    scored = [last] if marked.empty or measure in SO_FAR else sorted(set(marked["round"]))
    if not marked.empty:
        marks = set(marked["ranked_by"])
        default = "nash_gap" if "nash_gap" in marks else min(marks)
    elif rows[["nash_gap", "relative_error"]].isna().all(axis=None) and rows["social_cost"].any():
        default = "social_cost"
    else:  # the scored rounds were left out, or an earlier release wrote it
        undefined = rows["relative_error"][rows["status"] == "ok"].isna().any()
        default = "nash_gap" if undefined or rows["gap_share"].notna().any() else "relative_error"
    measure = measure or default
    standings = []
    for name, own in rows.groupby("learner", sort=False):
        rounds = sorted(set(own["round"]))
        common = [number for number in scored if number in rounds] or [last]
        standings.append(Standing(str(name), "", [*_runs(own, rounds)], rounds, measure, common))
    case: dict[str, Any] = {name: rows[name].tolist()[0] for name in _CASE}
    complete = len({tuple(standing.scores) for standing in standings}) == 1
    return Ranking(case, measure, sorted(standings, key=place), complete)


def _runs(rows: "pd.DataFrame", rounds: list[int]) -> Iterator[Run]:
    """Of one learner. A failed run ends where its measures do."""
    seeds, places = np.unique(rows["seed"], return_inverse=True)
    values = np.full((len(seeds), len(rounds), len(MEASURES)), np.nan)
    values[places, np.searchsorted(rounds, rows["round"])] = rows[list(MEASURES)]
    failed = set(rows["seed"][rows["status"] != "ok"])
    for seed, own in zip(seeds.tolist(), values, strict=True):
        if seed in failed:
            own = own[: np.flatnonzero(np.isfinite(own).any(1)).max(initial=-1) + 1]
        curves = [[None if np.isnan(v) else v for v in curve] for curve in own.T.tolist()]
        measures = dict(zip(MEASURES, curves, strict=True))
        yield Run(0, 0, seed, measures, "failed" if seed in failed else None, 0.0, [], [])


def _about(ranking: Ranking, standing: Standing) -> dict[str, Any]:
    named = {"rounds": standing.rounds[-1], "learner": standing.name, "measure": ranking.measure}
    return ranking.case | named


def summarise(table: "pd.DataFrame", measure: str | None = None) -> "pd.DataFrame":
    """The report's ranking: a row for each learner in each game, size, noise and budget.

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
        _about(ranking, s)
        | {"rank": rank, "score": s.final(s.measure), "low": s.interval[0], "high": s.interval[1]}
        | {"seeds": len(s.runs), "failed": len(s.runs) - len(s.finished)}
        | {"overloads": s.overloads, "winner": rank == 1 and ranking.winner is s}
        for ranking in rankings_in(table, measure)
        for rank, s in enumerate(ranking.standings, 1)
    )


def rate(
    table: "pd.DataFrame", measure: str | None = None, *, start: float | None = None
) -> "pd.DataFrame":
    """The slope of log error on log rounds, by least squares for each seed: -0.5 is 1/√t.

    Args:
        table: from `compare` or `load`, or any of its rows.
        measure: the column to fit. By default, the one that ranks.
        start: the first round to fit. By default √T, which leaves out half of a log axis.

    Returns:
        game, agents, cost_noise, rounds, learner and measure; `rate`, the interquartile mean of the
        slopes, with its 95% interval from `low` to `high`; the `start`, how many `points` lie from
        there on, and how many `seeds` have a slope. That takes two points above zero. A failed
        run's slope is infinite.

    >>> from nash_bench import compare
    >>> rates = rate(compare("paper", ["adaptive", "flat"], rounds=200, seeds=3))
    >>> (rates["rate"] < -0.3).tolist()
    [True, False]
    """
    import pandas as pd

    given, rows = None if start is None else as_amount(start, "start", positive=True), []
    for ranking in rankings_in(table, measure):
        for standing in ranking.standings:
            rounds = np.array(standing.rounds)
            first = given or max(1.0, np.sqrt(rounds[-1]))
            if (fitted := rounds >= first).sum() < 2:
                raise InputError(
                    f"A rate takes two measured rounds from {first:g} on, and {standing.name} has "
                    f"{fitted.sum()}. Play more rounds, or give an earlier start."
                )
            slopes = np.array(
                [
                    np.inf if run.failure else _slope(rounds[fitted], curve[fitted])
                    for run, curve in zip(
                        standing.runs, standing.curves(ranking.measure), strict=True
                    )
                ]
            )
            slopes = slopes[~np.isnan(slopes)]
            low, high = map(float, interval(slopes))
            middle = float(interquartile_mean(slopes)) if slopes.size else np.nan
            fit = {"start": rounds[fitted][0], "points": fitted.sum(), "seeds": slopes.size}
            rows.append(
                _about(ranking, standing) | {"rate": middle, "low": low, "high": high} | fit
            )
    return pd.DataFrame(rows)


def _slope(rounds: Floats, values: Floats) -> float:
    if (usable := np.isfinite(values) & (values > 0)).sum() < 2:
        return np.nan
    return float(np.polyfit(np.log(rounds[usable]), np.log(values[usable]), 1)[0])
