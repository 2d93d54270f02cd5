"""How games that move, and games with limits, are scored and shown."""

import json
from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose

import nash_env
from nash_agents import Learner
from nash_bench import compare
from nash_bench.report import ranking_figures, sentences
from nash_bench.report.styles import choose_line_styles
from nash_bench.results.folder import Folder
from nash_bench.results.ranking import rank
from nash_bench.results.runs import scored_rounds
from nash_bench.sweeps.spacing import evenly_spaced_rounds

DUOPOLY = nash_env.make_game("linear-cournot")
CARS = nash_env.ChargingGame(1.0, 1.0, [0, 3], 6.0, [2, 4])


def staying(**starts):
    return {name: {"learner": "flat", "start": start} for name, start in starts.items()}


def ranking_of(folder):
    stored = Folder.read(folder)
    return rank(stored.settings, stored.runs())[0]


def test_a_moving_game_is_ranked_by_its_second_half_and_drawn_in_linear_time(tmp_path):
    season = nash_env.with_prices(CARS, [[0, 0]] * 9 + [[9, 0]], rounds_per_day=10)
    usual, last = (nash_env.solve(season.day(k)) for k in (0, 9))
    options = staying(usual=usual.actions.tolist(), last=last.actions.tolist())
    compare(season, list(options), 100, 1, options=options, out=tmp_path)
    ranking = ranking_of(tmp_path)
    assert [standing.name for standing in ranking.standings] == ["usual", "last"]
    assert ranking.standings[0].scored_mean("relative_error") == pytest.approx(
        last.relative_error(usual.actions) / 5
    )
    axes = ranking_figures.draw_convergence(
        ranking, "relative_error", choose_line_styles(options)
    ).axes
    assert (axes.get_xscale(), list(axes.lines[-1].get_xdata())) == ("linear", [90, 90])


def scored(rounds, days, rounds_per_day):
    marks = evenly_spaced_rounds(rounds, days, rounds_per_day)
    return np.array(scored_rounds(rounds, {"days": {"marks": marks}}))


def test_the_scored_rounds_do_not_fall_at_one_hour_of_the_day():
    marks = scored(10_000, 3, 100)
    assert np.ptp(np.diff(marks)) <= 1
    assert len(set(marks % 100)) > 40


def test_the_scored_rounds_favour_no_day_and_no_weekday():
    for days, length, laps in product((2, 3, 4, 5, 7, 365), (1, 2, 10), (100, 101, 103, 200, 700)):
        cycle = min(days, 7)
        rounds = laps * cycle * length
        day = (scored(rounds, days, length) - 1) // length % cycle
        assert np.abs(np.bincount(day, minlength=cycle) / len(day) - 1 / cycle).max() < 0.08


@pytest.mark.parametrize("order", [1, -1])
def test_two_tariffs_in_turn_count_alike_in_either_order(order, tmp_path):
    season = nash_env.with_prices(DUOPOLY, [[0], [4]][::order], announced=True)
    options = staying(still=[[4], [4]])  # the equilibrium of one day, and a quarter off the other's
    compare(season, list(options), 1000, 1, options=options, out=tmp_path)
    assert ranking_of(tmp_path).standings[0].scored_mean("relative_error") == pytest.approx(
        1 / 8, 0.05
    )


def test_a_score_on_hidden_test_days_says_that_nobody_saw_them(tmp_path):
    compare(nash_env.with_prices(DUOPOLY, [[0]], test_prices=[[4]]), "flat", 2, 1, out=tmp_path)
    assert "prices are hidden" in " ".join(sentences.notes(ranking_of(tmp_path)))


def test_a_held_out_day_is_solved_only_by_its_own_flag(cli):
    nash_env.save_game(nash_env.with_prices(CARS, [[0, 0]], test_prices=[[99, 0]]), "s.json")
    status, _, errors = cli("solve", "s.json", "--day", 1)
    assert (status, "--test-day" in errors) == (2, True)
    found = json.loads(cli("solve", "s.json", "--test-day", 0, "--json")[1])
    assert_allclose(found["actions"], [[0, 2], [0, 4]], atol=1e-9)


class Knowing(Learner):
    """Answers an announced price with the duopoly's equilibrium, and plays something else."""

    seen = set()  # noqa: RUF012

    def propose(self):
        self.seen.add(self.observed()[0, 0, 0])
        return self.sets.centre

    def update(self, costs):
        pass

    def respond(self, observations):
        return (16 - observations) / 3


def test_a_learner_is_scored_on_days_that_it_never_played():
    season = nash_env.with_prices(DUOPOLY, [[1], [4]], announced=True, test_prices=[[7], [10]])
    last = compare(season, [Knowing, "flat"], 4, 1, jobs=1).query("round == 4")
    assert_allclose(last["relative_error"], [0, (5 / 3 + 6 / 2) / 2], atol=1e-9)
    assert_allclose(last["played_error"], 1)  # 8 against 4, on the day of that round
    assert Knowing.seen == {1, 4}


def test_a_learner_that_gets_closest_by_overloading_does_not_win(tmp_path):
    game = nash_env.with_limits(CARS, capacity=3.2)
    best = nash_env.solve(game).actions
    options = staying(over=(best + np.array([0.05, -0.05])).tolist(), under="centre")
    table = compare(game, list(options), 10, 5, options=options, out=tmp_path)
    assert_allclose(
        table.query("round == 10").groupby("learner")["overload"].mean(), [0.1 / 3.2, 0]
    )
    ranking = ranking_of(tmp_path)
    assert ranking.standings[1].scored_mean("relative_error") < ranking.standings[0].scored_mean(
        "relative_error"
    )
    assert "only under keeps the limits" in sentences.verdict(ranking)
    for file in ("table.md", "table.tex", "report.html"):
        assert (
            "Not from the same starting point as the rest: over." in (tmp_path / file).read_text()
        )
    assert {"toll", "overload", "load"} <= {file.stem for file in tmp_path.glob("*.png")}


def test_rounding_does_not_count_as_another_start(tmp_path):
    compare("paper", ["adaptive", "orthogonal", "cala", "sphere", "flat"], 1, 20, out=tmp_path)
    assert ranking_of(tmp_path).started_elsewhere() == ["flat"]


def test_a_tariff_is_measured_alike_however_it_is_spelled():
    prices = np.arange(30.0)[:, None]
    spellings = (prices, 20), (prices.repeat(20, 0), 1), (np.tile(prices.repeat(4, 0), (3, 1)), 5)
    rhythms = {nash_env.with_prices(DUOPOLY, *each).tariff.cycle_lengths() for each in spellings}
    assert rhythms == {(30, 20, 1)}


class Reading(Learner):
    """Its strategy reads the price, and it has no `respond`."""

    strategy = property(lambda self: self.sets.project((16 - self.observed()) / 3))

    def propose(self):
        return self.strategy

    def update(self, costs):
        pass


def test_a_strategy_that_reads_its_observation_is_asked_on_the_day_that_it_is_held_against():
    season = nash_env.with_prices(DUOPOLY, [[1], [4]], announced=True)
    assert_allclose(compare(season, [Reading], 6, 1, jobs=1)["relative_error"], 0, atol=1e-9)
