import tracemalloc

import numpy as np
import pytest
from scipy import stats

from nash_bench.report import sentences
from nash_bench.report.text_table import format_number
from nash_bench.results.ranking import Standing, rank
from nash_bench.results.runs import Run
from nash_bench.results.statistics import (
    Duel,
    RoundsToTarget,
    bootstrap_interval,
    duel,
    interquartile_mean,
    rounds_to_threshold,
)

INF = np.inf


@pytest.mark.parametrize(
    ("scores", "expected"),
    [
        ([1, 2, 3, 4, 5, 6, 7, 100], 4.5),
        ([9, 1, 2, 6, 4], 4),
        ([1, 2, 3, INF], 2.5),
        ([1, 2, INF, INF], INF),
    ],
)
def test_the_interquartile_mean_matches_cases_worked_by_hand(scores, expected):
    assert interquartile_mean(scores) == expected


def test_the_interval_matches_cases_worked_by_hand():
    # Of the 27 resamples of three scores, one in 27 is all lowest: more than 2.5%.
    assert bootstrap_interval([0, 3, 9]) == (0, 9)
    # Of five, the middle three are all 1 only if four are: 0.7%. Two 1s or three: 26% and 5.8%.
    assert bootstrap_interval([0, 0, 0, 0, 1]) == pytest.approx((0, 2 / 3))
    assert bootstrap_interval([1, 1, 1, 1, INF]) == (1, INF)
    assert np.isnan(bootstrap_interval([1])).all()


@pytest.mark.parametrize("seeds", [2, 5, 10, 23])
def test_the_statistics_agree_with_scipys(seeds):
    def middle(sample, axis=0):
        return stats.trim_mean(sample, 0.25, axis=axis)

    scores = np.random.default_rng(seeds).lognormal(size=(seeds, 3))
    theirs = stats.bootstrap(
        (scores,), middle, n_resamples=2000, method="percentile", rng=np.random.default_rng(0)
    )
    np.testing.assert_allclose(interquartile_mean(scores), middle(scores))
    np.testing.assert_allclose(bootstrap_interval(scores), theirs.confidence_interval)
    for wins in range(seeds // 2 + 1, seeds):
        found = duel([0] * wins + [2] * (seeds - wins), [1] * seeds)
        assert found.decisive == (stats.binomtest(wins, seeds).pvalue < 0.05)


def test_the_interval_covers_the_truth_about_as_often_as_it_says():
    low, high = bootstrap_interval(np.random.default_rng(0).normal(size=(20, 200)))
    assert 0.88 < np.mean((low < 0) & (high > 0)) < 0.99


@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [
        ([1, 5, 3, 2], [2, 4, 3, INF], Duel(4, 0.625, False)),
        ([1, 2, 3, 4], [9, 9, 9, 9], Duel(4, 1, False)),
        ([1, 2, 3, 4, 5], [2, 3, 4, 5, 6], Duel(5, 1, False)),  # p = 2/32
        ([1, 2, 3, 4, 5], [9, 9, 9, 9, 9], Duel(5, 1, True)),
        ([1, 2, 3, 4, 5, 6], [2, 3, 4, 5, 6, 7], Duel(6, 1, True)),  # p = 2/64
        ([0] * 8 + [2] * 2, [1] * 10, Duel(10, 0.8, False)),  # p = 112/1024
        ([0] * 9 + [2], [1] * 10, Duel(10, 0.9, True)),  # p = 22/1024
        ([2] * 10, [1] * 10, Duel(10, 0, False)),
        ([INF] * 6, [INF] * 6, Duel(6, 0.5, False)),
    ],
)
def test_duels_match_cases_worked_by_hand(first, second, expected):
    assert duel(first, second) == expected


def test_runs_that_never_arrive_or_do_not_stay_are_counted():
    curves = [[1, 0.05, 0.01], [1, 0.5, 0.1], [1, 0.05, 0.2]]
    assert rounds_to_threshold([0, 10, 20], curves, 0.1) == RoundsToTarget(20, 2, 3)
    assert rounds_to_threshold([0, 10, 20], curves, 0.01) == RoundsToTarget(INF, 1, 3)


def ranking(**scores):
    case = {"game": "g", "agents": 2, "cost_noise": 0}
    learners = [{"name": name, "knows": ""} for name in scores]
    settings = {"cases": [case], "learners": learners, "rounds": 1, "seeds": range(6)}

    def run(learner, seed, score):
        curve, failure = ([1], "It diverged.") if score == INF else ([1, score], None)
        measures = dict.fromkeys(["relative_error", "nash_gap"], curve)
        return Run(0, learner, seed, measures, failure, 0, [], [])

    runs = [
        run(k, seed, score)
        for k, column in enumerate(scores.values())
        for seed, score in enumerate(column)
    ]
    return rank(settings, runs)[0]


def test_a_winner_is_named_only_where_the_data_can_tell():
    clear = ranking(b=[0.5] * 6, a=[0.1] * 6)
    assert (
        "a is closest to equilibrium: relative error 0.1, against 0.5 for b"
        in sentences.verdict(clear)
    )
    assert "only 6 seeds" in sentences.notes(clear)[0]
    close = ranking(a=[0.1] * 5 + [0.9], b=[0.5] * 6, c=[1] * 6)
    assert close.winner is None
    assert sentences.verdict(close).endswith("cannot tell it from b.")
    assert ranking(a=[0.1] * 6, b=[0.5] * 6, unrun=[]).winner is None


def test_failed_runs_pull_a_learner_down():
    found = ranking(a=[0.01] * 4 + [INF] * 2, b=[0.5] * 6)
    assert [standing.name for standing in found.standings] == ["b", "a"]


def test_a_gap_that_was_not_certified_costs_one_seed_and_the_verdict():
    found = ranking(b=[0.5] * 6, a=[1e-6] * 5 + [None])
    assert [(s.name, s.scored_mean("nash_gap")) for s in found.standings] == [
        ("a", 1e-6),
        ("b", 0.5),
    ]
    assert found.winner is None
    assert "could not be certified" in sentences.verdict(found)
    assert ranking(a=[0.1] * 6, b=[None] * 6).winner is None


@pytest.mark.parametrize("last", [0.0, 1e-9, 5.0])
def test_no_run_arrives_from_a_start_that_was_not_certified(last):
    runs = [Run(0, 0, 0, {"nash_gap": [first, last]}, None, 0, [], []) for first in (None, 1e9)]
    found = Standing("a", "", runs, [0, 1], "nash_gap", [1]).rounds_to_thresholds()
    assert [each.reached for each in found] == [1, 1, 1]


def test_figures_are_shown_to_three_digits():
    values = [0, 0.012345, 1234.5, 2.34e-7, 9.99e-4, INF, np.nan]
    assert [*map(format_number, values)] == [
        "0",
        "0.0123",
        "1,230",
        "2.3e-7",
        "1.0e-3",
        "failed",
        "–",
    ]


def test_the_bootstrap_of_many_seeds_takes_little_memory():
    scores = np.random.default_rng(0).normal(size=(1000, 10))
    tracemalloc.start()
    low, high = bootstrap_interval(scores)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8e6  # one tenth of the resamples would take 16 MB
    # The interquartile mean of n standard normals has a variance of 1.195/n.
    np.testing.assert_allclose(high - low, 2 * 1.96 * np.sqrt(1.195 / 1000), rtol=0.15)


def test_a_missing_score_empties_only_an_interval_that_it_reaches():
    scores = np.ones((40, 2))
    scores[0, 0] = scores[:15, 1] = np.nan
    np.testing.assert_array_equal(bootstrap_interval(scores), [[1, np.nan]] * 2)


def two_endings(gap, proven=False, overload=None):
    """`flat` stays near our equilibrium with its gap, and `far` ends a long way off with `gap`."""
    case = {"game": "g", "agents": 2, "cost_noise": 0}
    learners = [{"name": name, "knows": ""} for name in ("flat", "far")]
    ends = [
        {"relative_error": [0.5, 0.5], "nash_gap": [1, 1]},
        {"relative_error": [0.5, 1], "nash_gap": [1, gap], "overload": [0, overload]},
    ]
    runs = [Run(0, k, 0, end, None, 0, [], [], proven_unique=proven) for k, end in enumerate(ends)]
    return rank({"cases": [case], "learners": learners, "rounds": 1, "seeds": [0]}, runs)[0]


def test_a_small_gap_far_from_an_unproven_equilibrium_makes_the_gap_rank():
    found = two_endings(1e-4)
    assert (found.measure, found.standings[0].name) == ("nash_gap", "far")
    assert "not proven unique, and far may have found another" in sentences.notes(found)[-1]
    for other in (two_endings(0.5), two_endings(0, proven=True), two_endings(0, overload=0.3)):
        assert (other.measure, other.standings[0].name) == ("relative_error", "flat")
