"""Our learners follow docs/equations.md, and that page has all that they do."""

import re
from dataclasses import fields
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from plain_adaptive import Adaptive
from plain_orthogonal import AGENTS, NUMBER, Orthogonal
from plain_responsive import Responsive
from plain_shared import Agent

import nash_bench
import nash_env
from nash_agents import LEARNERS, Policy
from nash_agents.learners.base import Seats
from nash_env import Ball, Box, ChargingSet, InputError
from nash_env.observation import View
from nash_env.sets.stacking import AgentSets
from studies import games, parts
from studies.cases import Case, median_scores

PLAIN = {"adaptive": Adaptive, "orthogonal": Orthogonal, "responsive": Responsive}
SETS = {
    "box": Box([0, -1, 0], [2, 3, 9]),
    "car": ChargingSet([2, 3, 0, 3], 4),
    "ball": Ball([1, 0, 1], 2),
    "wide": Box(-1e3, [1e3] * 3),
}


def build(name, sets, seeds, announced=False, **options):
    d, rngs = sets[0].dimension, [np.random.default_rng(seed) for seed in seeds]
    seats = Seats(NUMBER + np.arange(len(sets)), AGENTS, d)
    recipe = LEARNERS[name].with_options(options)
    return recipe.build([AgentSets(sets)] * len(seeds), rngs, seats, View(d * announced))


def facts(own):
    return SimpleNamespace(
        box=own.has_box, proj=own.project, T=own.tangent, reach=own.reach, centre=own.centre,
        f=own.freedom.item(), diameter=own.diameter.item(), radius=own.radius.item(),
    )  # fmt: skip


def world(d, rounds, noise, announced):
    """Each round's price and cost function. One bill is wrong, prices jump, and then drift."""
    rng = np.random.default_rng(7)
    for t in range(1, rounds + 1):
        price = rng.uniform(0, 1, d) * announced
        hidden = np.linspace(-3, 1, d) + (t > 0.4 * rounds) * np.linspace(4, -5, d)
        hidden = hidden + max(0, t / rounds - 0.6) * np.linspace(-20, 20, d) + 0.5 * price
        error = noise * rng.normal() + 1e4 * (t == 107) + 100 * (t > 0.4 * rounds)
        yield price, lambda x, p=price + hidden, e=error: x @ (p + np.linspace(1, 2, d) * x) + e


def follow(name, kind, noise, announced, **options):
    """Play both, round for round. Gives what happened to the plain one on the way."""
    own, start = SETS[kind], SETS[kind].project(np.full(SETS[kind].dimension, 0.7))
    learner = build(name, [own], [3], announced, start=start, **options)
    plain = PLAIN[name](facts(own), start, np.random.default_rng(3), learner.options)
    for price, cost in world(own.dimension, 800, noise, announced):
        if announced:
            learner.look(price[None, None])
        x, expected = learner.propose()[0, 0], plain.act(price)
        assert_allclose(x, expected, 1e-6, 1e-6)
        learner.advance(np.reshape(cost(x), (1, 1, 1)))
        plain.learn(cost(expected))
        assert_allclose(learner.strategy[0, 0], plain.strategy(price), 1e-6, 1e-6)
    return plain.happened


@pytest.mark.parametrize(
    ("name", "events"),
    [
        ("adaptive", {"outlier", "jump", "trend", "shrank"}),
        ("orthogonal", {"outlier", "void", "jump", "noisy", "circling", "secant", "shrank"}),
        ("responsive", {"outlier", "shrank"}),
    ],
)
def test_a_learner_plays_round_for_round_as_the_page_says(name, events):
    # At orthogonal's narrowest probes, rounding decides, and no two programs agree.
    # And alone it never circles, unless it is this strict.
    options = {"min_width": 1e-3, "min_cosine": 0.95} if name == "orthogonal" else {}
    happened = [
        follow(name, kind, noise, announced, **options)
        for kind in SETS
        for noise, announced in ((0, False), (0.05, True))
    ]
    assert set().union(*happened) == events


@pytest.mark.parametrize("name", PLAIN)
def test_every_option_stands_where_the_page_puts_it(name):
    """No two are equal here, so one that is used for another shows."""
    defaults = build(name, [SETS["box"]], [0]).options.items()
    floats = [(option, value) for option, value in defaults if isinstance(value, float)]
    options = {option: value * (0.99 - 0.01 * k) for k, (option, value) in enumerate(floats)}
    options |= {"block": 16, "repeat_every": 3} if name == "adaptive" else {}
    options |= {"max_skipped": 8} if name == "orthogonal" else {}
    options |= {"block": 11} if name == "responsive" else {}
    for kind in ("car", "wide"):
        assert follow(name, kind, 0.05, True, patience=4, **options)


def test_planner_finds_its_scale_as_the_page_says():
    class ScaleAlone(Agent):
        def begin(self, start=None):
            pass

        forget = begin

    learner = build("planner", [own := Box(0, [2e3] * 5)], [1])
    scale = ScaleAlone(facts(own), own.centre, None, learner.options)
    for _, cost in world(5, 200, 0.0, False):
        before = scale.L
        learner.advance(np.reshape(cost(learner.propose()[0, 0]), (1, 1, 1)))
        scale.find_scale(learner.mean[0, 0])
        assert learner.scale.item() == scale.L
        assert before <= scale.L or not (learner.age.any() or learner.model.coefficients.any())
    assert scale.L < 100


@pytest.mark.parametrize("name", parts.OURS)
def test_an_agent_that_rescales_leaves_the_other_rows_alone(name):
    def actions(sets, seeds):
        learner, played = build(name, sets, seeds, start="centre"), []
        aims = np.array([[[1.0]], [[700.0]]])[: len(seeds)]
        for _ in range(300):
            played.append(x := learner.propose().copy())
            learner.advance(((x - aims[::-1]) ** 2).sum(-1, keepdims=True))
        return np.array(played), learner.scale.ravel()

    both, scales = actions([Box(0, [2e3] * 2)], [5, 6])
    alone, _ = actions([Box(0, [2e3] * 2)], [6])
    assert scales[1] < scales[0] == 2e3
    assert_array_equal(both[:, 1], alone[:, 0])


def test_the_page_has_every_option_with_todays_default(root):
    page, tables = (root / "docs/equations.md").read_text("utf-8"), list(parts.tabulate_options())
    assert all(table.to_markdown() in page for table in tables)
    listed = {name for table in tables for row in table.rows for name in row[0].split("; ")}
    equations = page[: page.index("## What each part")]
    for name in (*parts.OURS, "mpc"):
        options = {field.name for field in fields(LEARNERS[name].rule)[5:]}
        assert options <= listed & set(re.findall(r"\w+", equations))


@pytest.mark.parametrize("name", parts.OURS)
def test_a_bad_option_is_refused_by_name(name):
    for option in [field.name for field in fields(LEARNERS[name].rule)][5:]:
        for value in (-2, float("nan"), "a", [], [[0.5]], [-2]):
            with pytest.raises(InputError, match=option):
                Policy(Box(0, 1), learner=name, index=0, n_agents=1, **{option: value})


@pytest.mark.parametrize(("option", "value"), [("block", 6), ("block", 2), ("smoothing", 1.5)])
def test_an_option_outside_its_range_is_refused(option, value):
    with pytest.raises(InputError, match=option):
        Policy(Box(0, 1), learner="adaptive", **{option: value})


@pytest.mark.parametrize("bills", ["period", "night"])
@pytest.mark.parametrize("level", [-3.0, 100.0])
def test_on_nights_adaptive_does_not_depend_on_the_level_of_the_prices(bills, level):
    def gaps(level):
        pool = nash_env.ChargingGame(0.1, 1.0, level + np.arange(4), 4.0, np.linspace(0, 8, 12))
        game = nash_env.with_stays(pool, 3, bills)
        return nash_bench.compare(game, "adaptive", 200, 2, jobs=1).nash_gap

    assert_allclose(gaps(level), gaps(0.0), rtol=1e-2)


def test_adaptive_does_not_take_a_slow_path_for_a_trend():
    case, seeds = Case(games.no_wear, (10_000,)), range(2000, 2005)
    (error,), (without,) = (
        median_scores(case, "adaptive", seeds, **o) for o in ({}, {"slow_path": 1e9})
    )
    assert error < 0.7 * without


def test_adaptive_does_not_take_a_bending_trend_for_variance():
    case, seeds = Case("drift", tuple(range(5200, 10_001, 400))), range(2000, 2010)
    errors, without = (
        median_scores(case, "adaptive", seeds, **o) for o in ({}, {"variance_cap": 1e9})
    )
    assert np.mean(errors) < 0.85 * np.mean(without)
