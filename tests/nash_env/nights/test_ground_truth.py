"""Equilibria, bills and gaps of nights with scenarios, discharge and early departures."""

import json

import nights_by_the_page as page
import numpy as np
import pytest
from numpy.testing import assert_allclose

import nash_env
from nash_env import InputError, best_response, evaluate, nash_gap, solve, vector_env, with_stays
from nash_env.nights.curves import cheapest_amounts

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")


def steady(action):
    return lambda observations: np.full((*observations.shape[:-1], 1), float(action))


@pytest.mark.parametrize("number", range(4))
def test_the_reference_cases_hold(number, root):
    stored = json.loads((root / "tests/reference/scenarios.json").read_text())
    case, pool = [*stored["cases"].values()][number], nash_env.ChargingGame(**stored["pool"])
    game = with_stays(pool, **stored["with_stays"], **case["options"])
    assert_allclose(solve(game).actions, case["equilibrium"], rtol=0, atol=1e-7)
    assert_allclose(game.costs(solve(game).actions), case["expected_bill"], rtol=0, atol=1e-7)
    for action, gap in case["steady_gap"].items():
        found = evaluate(vector_env(game, 2), steady(action))["nash_gap"]
        assert found == pytest.approx(gap, rel=0, abs=1e-7)


@pytest.mark.parametrize("seed", range(40))
def test_random_games_agree_with_a_qp_solver(seed):
    case = page.random_case(seed)
    game, n = case.game(), case.n_agents
    equilibrium = case.by_scenario(solve(game).actions)
    paid = page.bill(case, equilibrium, equilibrium)
    assert_allclose(game.costs(solve(game).actions), paid, atol=1e-9)
    assert page.least_bill(case, equilibrium) == pytest.approx(paid, abs=1e-7)
    if case.Q or case.C:
        assert_allclose(equilibrium, page.least_potential(case, 0.5)[0], atol=2e-3)

    least = page.least_potential(case, 1)[1]
    assert nash_env.social_optimum(game).cost / n == pytest.approx(least, abs=1e-7)

    played = page.steady_strategy(case, 0.2)
    strategy, best = played.reshape(game.strategy_shape), page.least_bill(case, played)
    assert_allclose(nash_gap(game, strategy), page.bill(case, played, played) - best, atol=1e-7)
    reply = case.by_scenario(best_response(game, strategy)[0])
    assert page.bill(case, reply, played) == pytest.approx(best, abs=1e-7)


@pytest.mark.parametrize("seed", [7, 15, 23])
def test_agents_with_different_strategies_each_get_their_own_gap(seed):
    case = page.random_case(seed)._replace(n_agents=3)
    played = np.array([page.steady_strategy(case, action) for action in (1, -1, 0.3)])
    for agent, gap in enumerate(nash_gap(case.game(), played)):
        others = np.delete(played, agent, 0).mean(0)
        due = page.bill(case, played[agent], others) - page.least_bill(case, others)
        assert gap == pytest.approx(due, abs=1e-7)


@pytest.mark.parametrize("bills", ["period", "night"])
@pytest.mark.parametrize("seed", [*range(1, 9), 15, 39])
def test_simulated_bills_agree_with_the_exact_ones(seed, bills):
    case, copies = page.random_case(seed)._replace(n_agents=3), 6000
    game, actions = case.game(bills=bills), np.array([1, -1, 0.2])
    envs = vector_env(game, copies)
    envs.reset(seed=seed)
    paid = -sum(envs.step(np.tile(actions[:, None], (copies, 1, 1)))[1] for _ in case.c)
    played = [page.steady_strategy(case, action).reshape(game.strategy_shape) for action in actions]
    assert (abs(paid.mean(0) - game.costs(played)) <= 4 * paid.std(0) / copies**0.5 + 1e-9).all()


@pytest.mark.parametrize(("energy", "price"), [(1e-6, 1), (1e6, 1), (1, 1e-8), (1e3, 1e8)])
@pytest.mark.parametrize("seed", [7, 15, 39])
def test_the_equilibrium_does_not_depend_on_the_units(seed, energy, price):
    case = page.random_case(seed)
    factors = {"scenarios": price, "shortfall": price, "discharge": energy}
    options = {name: value * factors.get(name, 1) for name, value in case.options.items()}
    wear, slope = case.Q * price / energy, case.C * price / energy
    amounts = case.upper * energy, case.energy * energy
    scaled = page.Case(wear, slope, case.c * price, *amounts, case.n_agents, options)
    assert_allclose(solve(scaled.game()).actions / energy, solve(case.game()).actions, atol=1e-6)


def test_the_general_best_reply_is_the_projection_on_plain_nights():
    game = nash_env.make_game("nights")
    prices = np.random.default_rng(0).uniform(0, 0.1, 24)
    curvatures = np.full(game.sets.shape, game.curvature)
    general = cheapest_amounts(game.tree, game.needs, curvatures, game.slopes(prices))
    assert_allclose(general, game.best_reply(prices), atol=1e-9)


def forked(**options):
    pool = nash_env.ChargingGame(1.0, 0.0, [0, 0, 0], [[2, 2, 2]], [3])
    return with_stays(pool, 2, scenarios=[[0, 0, 0], [0, 0, 1]], **options)


@pytest.mark.parametrize(
    "use",
    [nash_gap, best_response, lambda game, x: game.costs(x), lambda game, x: game.gradient(x)],
)
def test_a_strategy_that_foresees_the_prices_is_refused(use):
    with pytest.raises(InputError, match=r"foresees the prices. In period 0, stay 0"):
        use(forked(), [[[1, 1, 1], [2, 1, 0]]])


@pytest.mark.parametrize("chances", [None, [0.9, 0.1]])
def test_projecting_takes_the_foresight_out(chances):
    nearest = forked(chances=chances).project([[[1, 1, 1], [2, 1, 0]]])
    assert_allclose(nearest, [[[1.5, 1, 0.5]] * 2])


def test_a_linear_game_says_whether_it_has_other_equilibria():
    def solved(scenarios):
        pool = nash_env.ChargingGame(0.0, 0.0, [0, 0, 0], [[2, 2, 2]], [3])
        return solve(with_stays(pool, 2, scenarios=scenarios))

    assert solved([[1, 2, 3], [1, 3, 2]]).unique
    assert not solved([[1, 2, 2], [1, 3, 2]]).unique


def test_days_and_scenarios_add_up():
    case, days = page.random_case(7), np.random.default_rng(0).normal(size=(2, 7))
    days = days[:, : len(case.c)]
    season = nash_env.with_prices(case.game(), days, announced=True)
    due = solve(case._replace(c=case.c + days[1] / 2).game()).actions
    assert_allclose(solve(season.day(1)).actions, due, atol=1e-8)
    optimum = nash_env.social_optimum(season.day(1))
    assert optimum.cost <= season.day(1).costs(due).sum() + 1e-9
