"""`mpc` follows docs/equations.md, and does what that page says of it."""

import copy
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from plain_mpc import MPC

import nash_bench
import nash_env
from nash_agents import Policy, make_policies, make_team
from nash_env import ChargingGame, InputError, evaluate, parallel_env, with_stays

D = 5
UPPER = np.array(
    [[0, 0, 0, 0, 0], [2, 3, 1, 0, 0], [0, 4, 4, 2, 3], [3, 3, 0, 3, 3], [2, 2, 2, 2, 2]]
)
ENERGY = np.array([0, 3, 5, 7, 10])
#: The sign of the last two prices is the product of those of the first two.
SCENARIOS = np.array([[a / 2, b / 2, 0, 2 * a * b, 2 * a * b] for a in (-1, 1) for b in (-1, 1)])
DAYS = np.random.default_rng(0).uniform(0, 2, (5, D))
DEFAULTS = {
    "memory_nights": 365, "ridge": 0.01, "neighbours": 0.7, "caution": 2.0, "stays": 24,
    "iterations": 3, "probe_width": 0.1, "probe_decay": 0.25, "noise_floor": 0.1, "smoothness": 1.0,
}  # fmt: skip
#: No two are equal, so one that is used for another shows.
OTHERS = {
    "memory_nights": 17, "ridge": 0.03, "neighbours": 0.9, "caution": 1.3, "stays": 4,
    "iterations": 2, "probe_width": 0.2, "probe_decay": 0.35, "noise_floor": 0.15,
    "smoothness": 0.6,
}  # fmt: skip


def small(cost=1.0, energy=1.0, level=0.0, bills="period", days=True, n_agents=3, **changes):
    """Nights with every option, in any units."""
    price, slope = cost / energy, cost / energy**2
    tariff = price * (np.array([3, 0, 0.5, 0.2, 0.8]) + level / 2)
    pool = ChargingGame(0.1 * slope, 0.5 * slope, tariff, energy * UPPER, energy * ENERGY)
    options = {
        "scenarios": SCENARIOS, "price_history": False, "discharge": 2.0 * energy,
        "early": [0.3, 0.1], "shortfall": price * (8.0 + level),
    }  # fmt: skip
    options |= changes
    if options["scenarios"] is not None:
        options["scenarios"] = price * options["scenarios"]
    game = with_stays(pool, n_agents, bills, **options)
    return nash_env.with_prices(game, price * DAYS, 1, True) if days else game


def play(env, team, nights, reward_unit=1.0):
    """Return the amounts of each night, (nights, N, d)."""
    amounts = []
    for night in range(nights):
        observations, _ = env.reset(seed=0 if night == 0 else None)
        while env.agents:
            observations, rewards, *_ = env.step(team.act(observations))
            team.observe({agent: reward_unit * reward for agent, reward in rewards.items()})
        amounts.append(env.state())
    return np.array(amounts)


def trained(game, nights=30, **options):
    env = parallel_env(game)
    team = make_team("mpc", env, **options)
    return env, team, play(env, team, nights)


@pytest.mark.parametrize(
    ("changes", "options", "events"),
    [
        ({}, {}, {"neighbours", "discharge", "left"}),
        ({"price_history": True, "days": False}, OTHERS, {"neighbours", "discharge", "left"}),
        ({"bills": "night"}, OTHERS, {"neighbours", "discharge", "left"}),
        ({"scenarios": None, "price_history": True, "discharge": None}, OTHERS, {"left"}),
    ],
)
def test_it_plays_period_for_period_as_the_page_says(changes, options, events):
    env = parallel_env(game := small(**changes), actions="physical")
    policies, view = make_policies("mpc", env, **options), env.world.view
    assert policies["ev_0"].learner.options == {"start": "centre"} | DEFAULTS | options
    rng = copy.deepcopy(policies["ev_0"].learner.random.generators[0])
    discharges, itemised = game.plain.discharge is not None, game.plain.bills == "period"
    plain = MPC(D, discharges, itemised, rng, SimpleNamespace(**DEFAULTS | options))
    units = env.units
    unit = min(units["power_unit"], units["energy_unit"])
    spread = units.get("live_price_unit", units["price_unit"])
    for night in range(30):
        (observations, _), bills = env.reset(seed=0 if night == 0 else None), []
        for t in range(D):
            own = observations["ev_0"].astype(float)
            parts = {name: own[place] for name, place in view.places.items()}
            limits = np.roll(parts["limits"], t) * units["power_unit"] / unit
            need, reserve = (
                parts.get(name, [0])[0] * units["energy_unit"] / unit
                for name in ("energy", "reserve")
            )
            announced = np.roll(parts.get("price", np.zeros(D)), t) * units["price_unit"] / spread
            bounds = np.ravel(view.bounds(own)) / unit
            live = parts.get("live_price", [0])[0]
            due = unit * plain.act(t, limits, need, reserve, announced, live, *bounds)
            actions = {agent: each.act(observations[agent]) for agent, each in policies.items()}
            assert actions["ev_0"] == pytest.approx(due, abs=1e-4)
            observations, rewards, *_ = env.step(actions)
            for agent, each in policies.items():
                each.observe(rewards[agent])
            bills.append(-rewards["ev_0"])
        plain.learn(bills)
    assert plain.happened == events


@pytest.mark.parametrize(
    ("change", "unit"),
    [({"cost": 1e-9}, 1), ({"cost": 1e9}, 1), ({"energy": 1e3}, 1e3), ({"level": 100}, 1)],
)
@pytest.mark.parametrize("scenarios", [SCENARIOS, np.zeros((1, D))])
def test_it_plays_alike_in_any_units_and_at_any_level_of_prices(change, unit, scenarios):
    *_, usual = trained(small(scenarios=scenarios), 15)
    *_, changed = trained(small(**change, scenarios=scenarios), 15)
    assert_allclose(changed / unit, usual, atol=0.02 if "level" in change else 1e-3)


def test_it_plays_alike_if_only_its_bills_are_in_another_unit():
    env = parallel_env(small())
    in_cents = play(env, make_team("mpc", env), 15, reward_unit=100.0)
    assert_allclose(in_cents, trained(small(), 15)[2], atol=1e-4)


@pytest.mark.parametrize("history", [False, True])
@pytest.mark.parametrize("bills", ["period", "night"])
def test_every_way_of_asking_gives_one_gap_and_asking_changes_nothing(history, bills):
    game = small(days=False, bills=bills, price_history=history)
    env, team, _ = trained(game, 40)
    twin_env, twin = copy.deepcopy((env, team))
    table = nash_bench.compare(game, "mpc", 40, 3, jobs=1, measure_at=[]).set_index("seed")
    due = table[table["round"] == 40].gap_share[0]
    assert evaluate(env, team.predict)["gap_share"] == pytest.approx(due, 1e-4)
    assert_array_equal(play(env, team, 3), play(twin_env, twin, 3))


@pytest.mark.parametrize("seed", range(6))
def test_compare_scores_the_policy_that_plays_also_where_nights_tie_in_distance(seed):
    steps = np.random.default_rng(seed).choice([-0.3, 0, 0.3], (20, D))
    game = small(days=False, price_history=True, scenarios=steps.cumsum(1))
    env, team, _ = trained(game, 12)
    due = nash_bench.compare(game, "mpc", 12, 1, jobs=1, measure_at=[]).gap_share.iloc[-1]
    assert evaluate(env, team.predict)["gap_share"] == pytest.approx(due, 1e-4)


def test_it_refuses_a_question_whose_hidden_past_it_has_not_seen(tmp_path):
    policy = make_policies("mpc", env := nash_env.SeatEnv(game := small(days=False)))["ev_0"]
    night = [env.reset(seed=0)[0], *(env.step(np.zeros(1))[0] for _ in range(D - 1))]
    for periods in ([0, 1, 1, 2, 3, 4], [0, 1, 0, 1]):
        for period in periods:
            policy.predict(night[period])
    policy.save(tmp_path / "policy")
    with pytest.raises(InputError, match=r"period 2 .* price_history=True"):
        Policy.load(tmp_path / "policy").predict(night[2])
    with pytest.raises(InputError, match="period 3"):
        policy.predict(night[3])

    def one_by_one(row):
        return policy.predict(row)[0]

    with pytest.raises(InputError, match="all copies in one call"):
        evaluate(nash_env.SeatVectorEnv(2, game=game), lambda rows: [*map(one_by_one, rows)])


def test_asked_about_the_night_that_it_is_playing_it_recalls_that_nights_prices():
    env = parallel_env(small(days=False), actions="physical")
    team = make_team("mpc", env)
    for night in range(20):
        observations, _ = env.reset(seed=0 if night == 0 else None)
        for period in range(D):
            actions = team.act(observations)
            if period == 2 + night % 2:
                assert_allclose(team.predict(observations)["ev_0"], team.strategy["ev_0"])
            observations, rewards, *_ = env.step(actions)
            team.observe(rewards)


@pytest.mark.parametrize("opponents", ["mpc", "planner", "flat+cala"])
def test_a_seat_warns_that_opponents_cannot_learn_from_nights_that_are_cut_short(opponents):
    with pytest.warns(UserWarning, match="never learn"):
        nash_env.SeatEnv(small(), opponents=opponents, max_cycles=D - 1)


def test_it_remembers_the_evening_that_foretells_the_night():
    game = small(days=False, discharge=None, early=None, shortfall=0.0)
    options = {"linear": {"learner": "mpc", "neighbours": 0}}
    table = nash_bench.compare(
        game, ["mpc", "linear"], 150, 3, options=options, jobs=1, measure_at=[]
    )
    shares = table[table["round"] == 150].groupby("learner").gap_share.median()
    assert shares["mpc"] < min(0.02, shares["linear"] / 5)


def test_it_learns_its_chances_of_leaving_and_the_shortfall():
    env, team, _ = trained(small(days=False, n_agents=8), 400, stays=4, iterations=1)
    model = team._population.groups[0].learner.model
    assert_allclose(model.departures.hazards.mean((0, 1)), [0, 0.3, 0.1, 0, 0], atol=0.03)
    shortfalls = model.bill.coefficients[..., D + 1] / env.units["power_unit"]
    assert_allclose(shortfalls, 8.0, rtol=0.05)


ODD_POOLS = {
    "free": ChargingGame(0.0, 0.0, np.zeros(D), UPPER, ENERGY),
    "linear": ChargingGame(0.0, 0.0, np.arange(D), UPPER, ENERGY),
    "never there": ChargingGame(1.0, 1.0, np.arange(D), np.zeros((2, D)), [0, 0]),
    "no choice": ChargingGame(1.0, 1.0, np.arange(D), UPPER, UPPER.sum(1)),
    "no need": ChargingGame(1.0, 1.0, np.arange(D), UPPER, 0 * ENERGY),
    "unbounded": ChargingGame(1.0, 1.0, np.arange(D), 1e6 * UPPER, ENERGY),
    "one period": ChargingGame(1.0, 1.0, [1.0], [[2.0], [3.0]], [1, 3]),
}


@pytest.mark.parametrize("pool", ODD_POOLS)
@pytest.mark.parametrize("bills", ["period", "night"])
def test_it_plays_only_feasible_actions_on_odd_pools(pool, bills):
    pool = ODD_POOLS[pool]
    scenarios = SCENARIOS[:, : pool.dimension] * bool(pool.c.any())
    game = with_stays(pool, 2, bills, scenarios=scenarios, discharge=1.0, early=[0.5])
    table = nash_bench.compare(game, "mpc", 12, 2, jobs=1, measure_at=[1])
    assert set(table.status) == {"ok"}
    assert np.isfinite(table.nash_gap).all()
    assert not table.infeasible_share.any()


def test_it_can_join_in_mid_night_and_come_through_nights_that_are_cut_short():
    env = parallel_env(small(days=False))
    observations, _ = env.reset(seed=0)
    observations, *_ = env.step({agent: np.zeros(1) for agent in env.agents})
    team = make_team("mpc", env)
    model = team._population.groups[0].learner.model
    for steps, nights in ((D - 1, 0), (2, 0), (D, 1), (D - 1, 1), (D, 2)):
        for _ in range(steps):
            observations, rewards, *_ = env.step(team.act(observations))
            team.observe(rewards)
        assert model.bill.nights == nights
        observations, _ = env.reset()


def test_one_among_opponents_of_its_kind_nears_the_equilibrium():
    env = nash_env.SeatEnv(small(days=False), opponents="mpc")
    (policy,) = make_policies("mpc", env).values()
    for night in range(100):
        observation, _ = env.reset(seed=0 if night == 0 else None)
        for _ in range(D):
            observation, reward, *_ = env.step(policy.act(observation))
            policy.observe(reward)
    assert evaluate(env, lambda shown: policy.predict(shown)[0])["gap_share"] < 0.05


@pytest.mark.parametrize("game", ["paper", "announced"])
def test_it_refuses_games_that_are_not_nights(game):
    with pytest.raises(InputError, match=r"only games of nights.*planner"):
        make_team("mpc", parallel_env(game))
    with pytest.raises(InputError, match="make_policies"):
        Policy(nash_env.Box(-1, 1), learner="mpc")


@pytest.mark.parametrize("option", ["start", *DEFAULTS])
def test_a_bad_option_is_refused_by_name(option):
    env = parallel_env(small())
    for value in (-2, float("nan"), 1e200, "a", [], [-2]):
        with pytest.raises(InputError, match=option):
            make_team("mpc", env, **{option: value})


@pytest.mark.parametrize(
    ("game", "most"), [("live-nights", 0.09), ("battery-nights", 0.2), ("nights", 0.02)]
)
def test_it_learns_the_built_in_games_within_a_month(game, most):
    table = nash_bench.compare(game, "mpc", 30, [2000], jobs=1, measure_at=[])
    assert table.gap_share.iloc[-1] < most
