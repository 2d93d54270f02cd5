"""The one score, checked against SciPy, and the tables that a leaderboard must refuse."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from nash_bench import compare, leaderboard, run_suite, summarise
from nash_bench.suites.definitions import SUITES
from nash_env import InputError


@pytest.fixture(scope="module")
def stored():
    return run_suite("bandit-v1")


def as_mine(stored, learner="flat", factor=1.0):
    """Return a baseline's rows under the name "mine", with its errors multiplied by `factor`."""
    rows = stored[stored["learner"] == learner]
    return rows.assign(learner="mine", relative_error=rows["relative_error"] * factor)


def my_line(table):
    return leaderboard("bandit-v1", table).set_index("learner").loc["mine"]


@pytest.mark.parametrize("name", SUITES)
def test_the_score_is_the_geometric_mean_of_the_reports_scores_over_flats(name):
    rows, tasks = run_suite(name), SUITES[name].task_names
    board = leaderboard(name)
    assert list(board) == [
        "learner",
        "score",
        "low",
        "high",
        *tasks,
        "knows",
        "settings",
        "failures",
    ]
    assert board["score"].is_monotonic_increasing

    board = board.set_index("learner")
    for task in tasks:
        scores = summarise(rows[rows["task"] == task]).set_index("learner")["score"]
        ratios = (scores / scores["flat"]).clip(0.001, 10)
        assert board[task].to_dict() == pytest.approx(ratios.to_dict())
    np.testing.assert_allclose(board["score"], stats.gmean(board[tasks], axis=1))
    assert ((board["low"] <= board["score"]) & (board["score"] <= board["high"])).all()
    assert board.loc["flat", ["score", "low", "high"]].tolist() == [1, 1, 1]


def test_the_interval_is_scipys_bootstrap_over_whole_seeds(stored):
    scored = stored[stored["ranked_by"].notna()]
    by_seed = scored.pivot_table("relative_error", ["learner", "seed"], "task")

    def score(seeds):
        mine, flat = (
            stats.trim_mean(by_seed.loc[name].to_numpy()[seeds], 0.25)
            for name in ("residual", "flat")
        )
        return stats.gmean(np.clip(mine / flat, 0.001, 10))

    expected = stats.bootstrap([np.arange(10)], score, n_resamples=2000, method="percentile", rng=1)
    line = leaderboard("bandit-v1").set_index("learner").loc["residual"]
    assert [line["low"], line["high"]] == pytest.approx(expected.confidence_interval, rel=0.02)
    assert line["high"] / line["low"] > 1.1


@pytest.mark.parametrize(("factor", "score"), [(0, 0.001), (1e-9, 0.001), (0.5, 0.5), (1e9, 10)])
def test_a_ratio_is_clipped(factor, score, stored):
    line = my_line(as_mine(stored, factor=factor))
    assert line[["score", "low", "high", "kelly"]].tolist() == pytest.approx([score] * 4)


def test_a_task_that_was_not_played_counts_as_ten(stored):
    line = my_line(as_mine(stored).query("task != 'jump'"))
    assert (line["jump"], line["score"]) == pytest.approx((10, 10 ** (1 / 8)))
    assert line["failures"] == "did not play jump"


@pytest.mark.parametrize("task", ["kelly", "jump"])
@pytest.mark.parametrize(("n_failed", "is_lost"), [(2, False), (3, True), (10, True)])
def test_failed_runs_count_as_the_worst_and_three_lose_the_task(task, n_failed, is_lost, stored):
    rows = as_mine(stored)
    rows.loc[(rows["task"] == task) & (rows["seed"] < n_failed), "status"] = "failed"
    ratio = my_line(rows)[task]
    assert ratio == 10 if is_lost else 1 <= ratio < 1.2


def test_a_baselines_name_shares_its_line_only_if_it_gives_the_stored_scores(stored):
    alone = leaderboard("bandit-v1")
    pd.testing.assert_frame_equal(leaderboard("bandit-v1", stored), alone)

    changed = as_mine(stored, "adaptive", 1.001).assign(learner="adaptive")
    board = leaderboard("bandit-v1", changed).set_index("learner")
    assert board.loc["adaptive", "score"] == alone.set_index("learner").loc["adaptive", "score"]
    assert board.loc["adaptive (yours)", "score"] > board.loc["adaptive", "score"]


def test_a_user_cannot_move_the_reference(stored):
    worse_flat = as_mine(stored, factor=5).assign(learner="flat")
    board = leaderboard("bandit-v1", pd.concat([worse_flat, as_mine(stored)]))
    scores = board.set_index("learner")["score"]
    assert scores[["flat", "mine", "flat (yours)"]].tolist() == pytest.approx([1, 1, 5])


def test_it_says_what_a_learner_knows_and_whether_its_settings_differ(stored):
    board = leaderboard("bandit-v1").set_index("learner")
    assert set(board.index[board["settings"] == "the same"]) == {
        "adaptive", "orthogonal", "planner", "cala", "flat",
    }  # fmt: skip
    assert board.loc["ippo", ["knows", "settings"]].tolist() == ["hyperparameters", "by task"]

    peeking = as_mine(stored)
    peeking.loc[peeking["task"] == "fleet", "saw"] = "bill last_load"
    assert my_line(peeking)["knows"] == "nothing; also saw last_load"


def test_rows_of_a_plain_comparison_or_from_a_csv_file_are_scored_too(stored, tmp_path):
    played = compare("shifted-bilinear", "flat", 1000, 10, jobs=1, measure_at=[])
    with pytest.warns(UserWarning, match="taken by name alone"):
        line = my_line(played.assign(learner="mine"))
    assert line[["shifted-bilinear", "knows", "settings"]].tolist() == [1, *["not stated"] * 2]

    rows = as_mine(stored, "adaptive")
    rows.sample(frac=1, random_state=0).to_csv(tmp_path / "rows.csv")
    read_back = my_line(pd.read_csv(tmp_path / "rows.csv"))
    assert read_back.to_dict() == pytest.approx(my_line(rows).to_dict())


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda rows: rows.query("seed != 3"), "has the seeds"),
        (lambda rows: rows.assign(seed=rows["seed"] + 1000), "has the seeds"),
        (lambda rows: rows.query("round <= 1000"), "ends at round 1,000"),
        (lambda rows: rows.assign(round=rows["round"] * 2), "ends at round 8,000"),
        (lambda rows: rows.query("round != 2040"), "on jump lacks"),
        (lambda rows: rows.query("round != 4000 or seed != 0"), "on paper lacks"),
        (lambda rows: rows.assign(relative_error=np.nan), "lacks the relative_error"),
        (lambda rows: rows.drop(columns="relative_error"), "lacks the relative_error"),
        (lambda rows: rows.assign(cost_noise=rows["cost_noise"] + 1), "no task of bandit-v1"),
        (lambda rows: rows.replace({"game": {"kelly": "mine"}}), "no task of bandit-v1"),
        (lambda rows: pd.concat([rows, rows]), "holds a run twice"),
        (lambda rows: rows.iloc[:0], "no rows"),
        (lambda rows: leaderboard("bandit-v1"), "lacks these columns"),
        (lambda rows: "results", "not a str"),
    ],
)
def test_a_table_that_is_not_the_suites_is_refused(spoil, message, stored):
    with pytest.raises(InputError, match=message):
        leaderboard("bandit-v1", spoil(as_mine(stored)))


def test_the_rows_of_one_suite_of_nights_are_refused_by_the_other():
    with pytest.raises(InputError, match="has the seeds"):
        leaderboard("nights-v1", run_suite("nights-long-v1"))
    with pytest.raises(InputError, match="Did you mean 'nights-v1'"):
        leaderboard("nights")
