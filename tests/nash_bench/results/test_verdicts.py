"""No verdict depends on how runs were measured or joined, and a table says what it is of."""

import io
import itertools

import pandas as pd
import pytest

import nash_env
from nash_bench import compare, load, summarise
from nash_bench.engine.dispatch import run_sweep
from nash_bench.report import costs, ranking_tables
from nash_bench.results.folder import claim_folder
from nash_bench.results.joining import Results
from nash_bench.results.ranking import rank
from nash_bench.results.runs import MEASURES
from nash_bench.sweeps.sweep import make_sweep
from nash_env import InputError
from nash_env.nights.game import BILLS

pytestmark = pytest.mark.filterwarnings("ignore::nash_env.OverloadWarning")


@pytest.fixture
def play(tmp_path):
    """As `compare`, without the time that pictures take."""

    def run(name, game, learners, rounds, seeds, measure_at=None, measures=None):
        sweep = make_sweep(game, learners, rounds, seeds, 0, None, None, measure_at, measures)
        with claim_folder(tmp_path / name, sweep.settings, name) as folder:
            run_sweep(sweep, folder, 1, None, False)
        return folder.path

    return run


def limited_season():
    game = nash_env.with_prices(nash_env.paper_game(3), [[0, 0, 0, 0], [0, 9, 9, 0]], 20)
    return nash_env.with_limits(game, capacity=5)


@pytest.mark.parametrize("game", ["paper", "limited-fleet", "jump", "nights", limited_season])
def test_every_measure_of_a_round_is_the_same_whichever_others_are_measured(game):
    rounds = 12 if game == "nights" else 130
    usual, *others = (
        compare(game, ["adaptive", "flat"], rounds, 1, jobs=1, measure_at=marks)
        for marks in (None, [], [rounds - 1], [3, 7, rounds // 2 + 2])
    )
    for table in others:
        pd.testing.assert_frame_equal(summarise(table), summarise(usual))
        both = table.merge(usual, on=["learner", "round"], suffixes=("", " usual"))
        for name in MEASURES:
            assert both[name].equals(both[f"{name} usual"]), name


def tables(*paths):
    results = Results.read(*paths)
    (ranking,) = rank(results.settings, results.runs)
    return [
        ranking_tables.tabulate_scores(ranking).without_columns("Seconds"),
        costs.tabulate_costs(ranking),
    ]


def test_the_order_and_the_measuring_of_joined_folders_change_no_figure(play):
    whole = play("whole", "limited-fleet", ["adaptive", "cala"], 60, 2)
    parts = [
        play("a", "limited-fleet", "adaptive", 60, 2, []),
        play("b", "limited-fleet", ["cala", "adaptive"], 60, [0], [59]),
        play("c", "limited-fleet", "cala", 60, [1]),
    ]
    for order in itertools.permutations(parts):
        assert tables(*order) == tables(whole)
        pd.testing.assert_frame_equal(summarise(load(*order)), summarise(load(whole)))


def test_each_learner_stands_beside_yardsticks_of_its_own_seeds(play):
    few, many = play("few", "paper", "cala", 5, [1]), play("many", "paper", "random", 5, 4)
    rows = {row[0]: row[1:] for row in tables(few, many)[1].rows}
    for path, seeds in ((few, "seed 1"), (many, "seeds 0-3")):
        for name, *cells in tables(path)[1].rows:
            assert rows.pop(name.replace(")", f", {seeds})")) == cells
    assert not rows
    assert "seeds 0-3 for random; seed 1 for cala" in tables(few, many)[1].to_markdown()


@pytest.mark.parametrize("bills", BILLS)
def test_every_table_of_nights_names_the_way_of_billing(play, bills):
    game = nash_env.with_stays(nash_env.make_game("nights").pool, 2, bills)
    results = Results.read(play("out", game, ["flat", "flat+arrival"], 2, 1))
    titles = [t.title for t in ranking_tables.all_tables(*rank(results.settings, results.runs))]
    words = {"period": "a bill each period", "night": "one bill a night"}[bills]
    assert [words in title for title in titles] == [True] * 5


def test_a_name_that_pandas_reads_as_missing_is_refused_with_the_cure():
    table = compare("linear-cournot", ["flat", "random"], 1, 1, jobs=1)
    for name in sorted(pd._libs.parsers.STR_NA_VALUES - {""}):
        for column, old in (("learner", "flat"), ("game", "linear-cournot")):
            text = table.replace({column: {old: name}}).to_csv(index=False)
            with pytest.raises(InputError, match=f"no {column}.*keep_default_na"):
                summarise(pd.read_csv(io.StringIO(text)))
            cured = pd.read_csv(io.StringIO(text), keep_default_na=False, na_values="")
            assert len(summarise(cured)) == 2


def test_who_is_ranked_with_whom_does_not_depend_on_the_order_of_the_folders(play):
    measured = {"flat": None, "adaptive": ["nash_gap"], "planner": ["relative_error"]}
    folders = [play(name, "paper", [name], 3, 1, None, own) for name, own in measured.items()]
    for order in itertools.permutations(folders):
        tables = summarise(load(*order)).groupby("game").learner.agg(frozenset)
        assert set(tables) == {frozenset(["flat", "planner"]), frozenset(["adaptive"])}
