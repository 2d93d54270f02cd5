"""Choosing the rounds and the measures changes no figure, and spares the work of the others."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import nash_env
from nash_bench import compare, load
from nash_bench.results.runs import MEASURES
from nash_env import InputError

CARS = nash_env.ChargingGame(1, 1, [0, 1, 3, 2], 6, [6, 2, 7])
SEASON = nash_env.with_prices(nash_env.with_limits(CARS, capacity=4.3), np.eye(4), 3, True)


@pytest.fixture(scope="module")
def everything():
    return compare(SEASON, "cala+flat", 12, 2, 0.1, jobs=1).set_index(["seed", "round"])


@pytest.mark.parametrize("name", [name for name in MEASURES if name != "played_overload"])
def test_a_measure_alone_at_chosen_rounds_is_what_it_is_among_all(name, everything):
    table = compare(SEASON, "cala+flat", 12, 2, 0.1, jobs=1, measure_at=[4, 3], measures=[name])
    assert sorted(set(table["round"])) == [0, 3, 4, *range(7, 13)]
    rows = table.set_index(["seed", "round"])
    assert_array_equal(rows[name], everything[name][rows.index])
    filled = {measure for measure in MEASURES if table[measure].notna().any()}
    score = "nash_gap" if name in ("nash_gap", "gap_share") else "relative_error"
    added = {score, "overload", "played_overload", *["infeasible_share"] * (name == "played_cost")}
    assert filled - {name} == added - {name}


def counted_game():
    calls = []

    def costs(x):
        calls.append(1)
        return (x[:, 0] - 1) ** 2 + 0.1 * x[:, 0] * x.sum()

    return nash_env.CustomGame(costs, [nash_env.Box(0, 3)] * 2), calls


def test_without_the_gap_a_game_is_asked_only_for_the_rounds_that_are_played():
    game, calls = counted_game()

    def asked(rounds, **more):
        calls.clear()
        compare(game, "flat", rounds, 1, jobs=1, measure_at=range(rounds), **more)
        return len(calls)

    asked(1)
    assert asked(6, measures="relative_error") - asked(3, measures="relative_error") == 3
    assert asked(6) - asked(3) > 30


@pytest.mark.parametrize("policy", [None, lambda seen: {a: np.zeros(1, "f4") for a in seen}])
def test_a_monitor_works_out_only_the_chosen_measures(policy):
    game, calls = counted_game()
    some, every = (
        nash_env.monitor(nash_env.parallel_env(game), policy=policy, measures=names)
        for names in (iter(["distance"]), None)
    )
    for env in (every, some):
        env.reset()
        for _ in range(2):
            calls.clear()
            env.step({agent: np.zeros(1, np.float32) for agent in env.agents})
    assert len(calls) == 1
    assert some.records == [{k: row[k] for k in ("round", "distance")} for row in every.records]
    for names, words in [(["own_gap"], "own_gap"), ([], "empty"), (3, "measure")]:
        with pytest.raises(InputError, match=words):
            nash_env.monitor(nash_env.parallel_env(game), measures=names)


@pytest.mark.parametrize("game", [CARS, nash_env.with_stays(CARS, 2)])
def test_kept_actions_give_the_tables_figures_again(game):
    table = compare(game, "cala", 3, 2, jobs=1, keep_actions=True)
    assert table["played"][0] is None
    for row in table.itertuples():
        assert nash_env.nash_gap(game, row.strategy).sum() == pytest.approx(row.nash_gap)
    for _, rows in table.query("round > 0").groupby("seed"):
        peaks = [x.sum(0).max() for x in rows["played"]]
        assert_allclose(np.cumsum(peaks) / [1, 2, 3], rows["played_peak"])


def test_a_kept_strategy_is_for_the_day_of_its_round_and_not_a_held_out_one():
    game = nash_env.with_prices(CARS, np.eye(4), announced=True, test_prices=-np.eye(4)[:1])
    table = compare(game, "cheapest", 4, 1, jobs=1, keep_actions=True)[1:]
    assert_array_equal([*table["strategy"]], [*table["played"]])


def test_the_command_stores_the_choice_and_such_a_folder_joins_any_other(cli, root):
    words = ["compare", "--agents", 2, "--rounds", 5, "--seeds", 2, "--learners", "random"]
    chosen = ["--measure-at", "2,3", "--measures", "nash_gap", "--keep-actions"]
    status, out, _ = cli(*words, *chosen, "--out", "a")
    assert (status, "nan" in out, "not unique" in out, "What learning" in out) == (0, *[False] * 3)
    assert "games or measures differ" in cli(*words, "--out", "a")[2]
    own, old = load("a"), load(path := root / "tests/samples/results-1")
    both = load(path, "a")
    expected = pd.concat([old, own]).query("round in (0, 2, 5)")
    assert_array_equal(both["nash_gap"], expected["nash_gap"])
    assert_array_equal(both["strategy"].iloc[-2], own["strategy"].iloc[-3])
    assert set(both["ranked_by"].dropna()) == {"nash_gap"}


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"measure_at": [5, 11]}, "round 11, but only 10"),
        ({"measure_at": [2.5]}, "round of measure_at"),
        ({"measures": ["nash-gap"]}, "nash_gap"),
        ({"measures": []}, "one or more"),
        ({"keep_actions": "no"}, "true or false"),
        ({"game": "bilinear", "measures": ["relative_error"]}, "Measure nash_gap"),
    ],
)
def test_a_choice_that_cannot_be_met_is_refused(arguments, words):
    with pytest.raises(InputError, match=words):
        compare(learners="flat", rounds=10, **arguments)
