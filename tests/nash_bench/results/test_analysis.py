"""summarise, rate and plot, on tables as a user has them."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy.stats import trim_mean

import nash_env
from nash_bench import plot, rate, summarise
from nash_bench.engine.dispatch import run_sweep
from nash_bench.report.ranking_figures import draw_load_profile
from nash_bench.report.styles import choose_line_styles
from nash_bench.results.ranking import rank
from nash_bench.results.table import as_frame
from nash_bench.sweeps.sweep import make_sweep
from nash_env import InputError


def powers(slopes, rounds=(0, 1, 10, 100, 300, 1000)):
    """By learner, each seed's slope. Before round 30 the error is level."""
    return pd.DataFrame(
        {"game": "g", "agents": 2, "cost_noise": 0.0, "learner": name, "seed": seed, "round": t}
        | {"status": "ok", "relative_error": (1 + seed) * max(t, 30) ** slope}
        for name, own in slopes.items()
        for seed, slope in enumerate(own)
        for t in rounds
    )


def test_summarise_gives_the_reports_ranking_from_results_csv_in_any_order():
    cars = nash_env.ChargingGame(1, 1, [0, 1, 3, 2], 6, [6, 9])
    days = nash_env.with_prices(cars, np.eye(4), 3)
    games = [days, nash_env.with_limits(cars, capacity=4.0), nash_env.with_stays(cars, 2)]
    options = {"wild": {"learner": "cala", "sigma": lambda t: 1e200 if t > 3 else 1.0}}
    sweep = make_sweep(games, ["flat", "random", "wild"], 8, 5, 0.0, None, options)
    runs = run_sweep(sweep, None, 1, None, False)
    table = pd.read_csv(io.StringIO(as_frame(sweep.settings, runs).to_csv(index=False)))
    summary = summarise(table.sample(frac=1, random_state=0)).set_index(["game", "learner"])
    assert (summary["failed"].any(), summary["overloads"].any()) == (True, True)
    for ranking in rank(sweep.settings, runs):
        for place, s in enumerate(ranking.standings, 1):
            row = summary.loc[ranking.case["game"], s.name]
            assert_allclose(
                [*row[["score", "low", "high"]]], [s.scored_mean(s.measure), *s.interval]
            )
            expected = [s.measure, place, s.overloads, ranking.winner is s]
            assert [*row[["measure", "rank", "overloads", "winner"]]] == expected
    flat = table.query("game == 'charging' and learner == 'flat'")
    assert summarise(flat)["score"][0] == pytest.approx(
        flat.query("round > 4")["relative_error"].mean()
    )
    assert summarise(flat, "played_cost")["score"][0] == pytest.approx(flat["played_cost"].iloc[-1])


def test_budgets_are_ranked_apart_and_a_cut_table_at_its_last_round():
    table = pd.concat([powers({"a": [-1]}), powers({"b": [-0.5]}, (0, 100))])
    assert summarise(table)[["rounds", "rank"]].to_numpy().tolist() == [[1000, 1], [100, 1]]
    assert summarise(table[table["round"] <= 100])["score"].tolist() == pytest.approx([0.01, 0.1])


def test_a_rate_is_the_exponent_of_a_power_law():
    slopes = [-0.9, -0.5, -0.45, -0.4, -0.6, -0.55, -0.52, 0.3]
    table = powers({"a": slopes, "b": [-1, -1], "exact": [-np.inf] * 2, "lost": [-1]})
    table.loc[table["learner"] == "lost", "status"] = "failed"
    found = rate(table).set_index("learner")
    assert found["rate"]["a"] == pytest.approx(trim_mean(slopes, 0.25))
    assert found["low"]["a"] < found["rate"]["a"] < found["high"]["a"]
    assert_allclose(
        [*found.loc["b", ["rate", "low", "high", "start", "points"]]], [-1] * 3 + [100, 3]
    )
    assert (found["seeds"]["exact"], found["rate"]["lost"]) == (0, np.inf)
    assert rate(powers({"b": [-1]}), start=1)["rate"][0] > -0.7


def test_plot_draws_on_the_users_axes_with_their_labels_and_colours():
    ax = Figure().subplots()
    ax.plot([1, 1000], [1, 0.001], label="theory")
    ax.set_xlabel("nights")
    table = powers({"a": [-1, -1], r"_$\bad$": [-0.5, -0.5]})
    assert plot(table, ax=ax, labels={"a": r"$\alpha$"}, colours={"a": "red"}) is ax
    ax.figure.savefig(io.BytesIO())
    assert [t.get_text() for t in ax.get_legend().get_texts()] == [
        r"$\alpha$",
        r"_$\bad$",
        "theory",
    ]
    (line,) = (line for line in ax.lines if line.get_color() == "red")
    assert_allclose(line.get_xydata()[-1], [1000, 1.5e-3])
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("nights", "relative error")
    regret = table.assign(regret=-table["relative_error"])
    assert plot(regret, "regret", ax=Figure().subplots()).get_ylim()[0] < 0


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda t: summarise("first"), "table from compare, load or run_suite"),
        (lambda t: summarise(t.drop(columns="seed")), "lacks.*seed"),
        (lambda t: summarise(t[:0]), "no rows"),
        (lambda t: summarise(pd.concat([t, t])), "twice"),
        (lambda t: rate(t, "nash-gap"), "nash_gap"),
        (lambda t: rate(t, "regret"), "no value of regret"),
        (lambda t: rate(t, start=500), "two measured rounds"),
        (lambda t: plot(pd.concat([t, t.assign(agents=3)])), "2 cases"),
        (lambda t: plot(t, labels={"z": "Z"}), "learner.*z"),
        (lambda t: plot(t, colours={"a": "reddish"}), "no colour"),
        (lambda t: plot(t, ax=Figure()), "one Matplotlib Axes"),
    ],
)
def test_a_mistake_is_named(call, words):
    with pytest.raises(InputError, match=words):
        call(powers({"a": [-1]}))


def test_a_game_that_is_not_about_charging_gets_no_load_by_period():
    sweep = make_sweep(["kelly", "river-basin"], ["flat"], 1, 1, 0.0, None, None)
    free, limited = rank(sweep.settings, run_sweep(sweep, None, 1, None, False))
    assert draw_load_profile(free, choose_line_styles(["flat"])) is None
    assert draw_load_profile(limited, choose_line_styles(["flat"])).axes.get_xlabel() == "limit"


def test_a_chinese_name_is_drawn_in_a_font_that_has_it(tmp_path):
    builder, pen = FontBuilder(1000), TTGlyphPen(None)
    builder.setupGlyphOrder([".notdef", "sign"])
    builder.setupCharacterMap({ord("充"): "sign"})
    builder.setupGlyf({".notdef": pen.glyph(), "sign": pen.glyph()})
    builder.setupHorizontalMetrics({".notdef": (900, 0), "sign": (900, 0)})
    builder.setupHorizontalHeader(ascent=800, descent=-200)
    builder.setupNameTable({"familyName": "One Sign", "styleName": "Regular"})
    builder.setupOS2()
    builder.setupPost()
    builder.save(tmp_path / "sign.ttf")
    font_manager.fontManager.addfont(tmp_path / "sign.ttf")
    with warnings.catch_warnings(action="error"):  # Matplotlib warns of each box that it draws
        plot(powers({"a充": [-1]}), ax=Figure().subplots()).figure.savefig(io.BytesIO())
