"""The published contests are fair, and their tables and pictures say what happened."""

import json

import numpy as np
import pytest

import nash_bench
import nash_env
from nash_bench.suites.baselines import baseline_options, read_baselines
from nash_bench.suites.definitions import SUITES
from studies import tables, theorem
from studies.contests import ALL_CONTESTS, CONTESTS, SAME_START, SEEDS, Contest
from studies.results import Publisher


@pytest.fixture
def sweep(tmp_path):
    return Publisher(tmp_path, tmp_path, jobs=1).run_sweep


@pytest.mark.parametrize("contest", ALL_CONTESTS.values(), ids=ALL_CONTESTS)
def test_every_rival_won_a_recorded_search_of_its_contests_budget(contest, root):
    winners = root / "docs/tuning"
    learners = set(contest.compare_arguments(winners)["learners"])
    assert {"planner", "flat", "ippo"} <= learners
    if contest in CONTESTS["long-nights"]:
        assert {"mpc", "shared-ppo"} <= learners
    else:
        assert "cala" in learners
    if contest.borrows_settings_from:
        lender = ALL_CONTESTS[contest.borrows_settings_from]
        assert (lender.rounds, lender.cost_noise) == (contest.rounds, contest.cost_noise)
    if contest.rivals:
        stored = nash_bench.load_sweep(winners / contest.name / "sweep.toml")
        searches = json.loads((winners / contest.name / "searches.json").read_text())
        assert (stored["game"], stored["cost_noise"]) == ([contest.game], contest.cost_noise)
        # Only a rule that plays outside its set can have no setting that finishes.
        assert set(contest.rivals) - stored["options"].keys() <= {"cala-tuned"}
        for search in map(searches.get, stored["options"]):
            assert (search["trials"], search["rounds"]) == (contest.trials, contest.rounds)
            assert int(search["seeds"].partition("-")[0]) >= SEEDS


def test_every_task_of_a_suite_holds_the_runs_of_its_contest(root):
    contests = {contest.suite_and_task: contest for contest in ALL_CONTESTS.values()}
    for suite in SUITES.values():
        for task in suite.tasks:
            arguments = contests[suite, task].compare_arguments(root / "docs/tuning")
            stored = read_baselines(suite, task)
            assert baseline_options(stored) == arguments["options"]
            assert {each["name"] for each in stored.settings["learners"]} == {
                *arguments["learners"]
            }


def test_the_published_leaderboards_are_the_stored_ones(root, tmp_path):
    (tmp_path / "docs/figures").mkdir(parents=True)
    pages = "README.md", "docs/results.md"
    for page in pages:
        text = (root / page).read_text("utf-8")
        (tmp_path / page).write_text(text.replace("| Learner | Score |", "| Stale |"), "utf-8")
    Publisher(tmp_path, tmp_path / "docs", jobs=1).publish_leaderboards()
    for page in pages:
        assert (tmp_path / page).read_text("utf-8") == (root / page).read_text("utf-8")
    assert len((root / "docs/results.md").read_text("utf-8").split()) <= 3000


def test_a_published_learner_cannot_tell_the_ways_of_billing_apart():
    gaps = [
        nash_bench.compare(game, "two-point", 6, 1, jobs=1, measure_at=[])["nash_gap"]
        for game in ("nights", "one-bill-nights")
    ]
    np.testing.assert_allclose(*gaps, rtol=1e-9)


def test_all_whose_rule_allows_it_start_at_the_same_point(root, sweep):
    (ranking,) = sweep(
        "start", **ALL_CONTESTS["paper"].compare_arguments(root / "docs/tuning") | {"rounds": 1}
    )
    assert set(ranking.started_elsewhere()) == {"barrier", "ippo", "ia2c", "flat"}


def test_the_centre_is_the_answer_in_none_of_the_small_games():
    for contest in CONTESTS["games"]:
        game = nash_env.make_game(contest.game)
        assert nash_env.nash_gap(game, game.sets.centre).sum() > 0.01


def test_a_learner_that_cannot_finish_is_shown_as_failed_and_beats_nobody(sweep):
    (ranking,) = sweep("kelly", "kelly", ["adaptive", "cala"], 100, 2)
    for kind in (
        tables.tabulate_final_scores,
        tables.tabulate_early_scores,
        tables.tabulate_mean_costs,
    ):
        assert ["cala", "failed"] in kind([ranking]).rows
    assert not tables.tabulate_losses({"kelly": ranking}, "adaptive").rows


def test_a_table_holds_the_cost_of_learning_against_the_equilibriums(sweep):
    (ranking,) = sweep("paper", "paper", ["planner", "flat"], 100, 1, options=SAME_START)
    table, game = tables.tabulate_contest(ranking), nash_env.paper_game(10, 0)
    flat = dict(zip(table.header, table.rows[1], strict=True))
    assert float(flat["Cost"]) == pytest.approx(game.costs(game.sets.centre).sum(), rel=1e-3)
    start_note, cost_note = table.notes
    assert start_note == "Not from the same starting point as the rest: flat."
    assert f"costs {game.costs(nash_env.solve(game).actions).sum():.4g}." in cost_note


def test_a_loss_to_any_rival_is_listed(sweep):
    (ranking,) = sweep("paper", "paper", ["orthogonal", "flat"], 2, 5)
    ((contest, _, rival, *_),) = tables.tabulate_losses({"early": ranking}, "orthogonal").rows
    assert (contest, rival) == ("early", "flat")


def test_on_nights_a_table_says_who_arrives(tmp_path, root):
    class Quick(Contest):
        def compare_arguments(self, winners):
            learners = ["planner", "two-point", "arrival"]
            return {
                "game": self.game,
                "learners": learners,
                "rounds": self.rounds,
                "seeds": 2,
                "measure_at": [7],
            }

    ranking = Publisher(tmp_path, root / "docs", jobs=1).play_contest(Quick("quick", "nights", 14))
    rows = {row[0]: row for row in tables.tabulate_nights_contest(ranking).rows}
    assert rows["planner"][-2].endswith("(2/2)")
    assert rows["arrival"][-3:-1] == ["1 (1 to 1)", "– (0/2)"]


def test_the_theorems_sentence_and_table_give_the_fitted_rate():
    runs = nash_bench.compare("paper", theorem.LEARNERS, 1000, 3, jobs=1)
    rate = nash_bench.rate(runs).set_index("learner")["rate"]["cala-tuned"]
    assert rate < -0.1
    assert f"t^−{-rate:.2f}" in theorem.describe_convergence(runs)
    assert theorem.tabulate_errors(runs).rows[0][-1].startswith(f"{rate:.2f} (")
