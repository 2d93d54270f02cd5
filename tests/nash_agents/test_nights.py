"""Every player on nights."""

import copy
import re

import gymnasium
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import gmean
from stable_baselines3 import PPO

import nash_bench
import nash_env
from nash_agents import LEARNERS, Policy, make_policies, make_team
from nash_agents.learners.baselines import is_rl
from nash_agents.sb3 import AgentsVecEnv, NashCallback
from nash_env import ChargingGame, InputError, evaluate, parallel_env, with_prices, with_stays

UPPER, ENERGY = [[0, 0, 0], [2, 3, 1], [0, 4, 4], [3, 3, 3]], [0, 3, 5, 4]
POOL = ChargingGame(0.3, 1.0, [1, 0, 0.5], UPPER, ENERGY)
PRICES = np.array([[3.0, 0, 1], [0, 2, 5], [1, 1, 0]])
PLAIN = [name for name, recipe in LEARNERS.items() if not is_rl(recipe.rule)]


def priced(bills="period"):
    season = with_prices(POOL, PRICES[:2], announced=True, test_prices=PRICES[1:])
    return with_stays(season, 2, bills)


def play(env, policies, steps, seen=None):
    """Return the last observations."""
    seen = seen or env.reset(seed=0)[0]
    for _ in range(steps):
        actions = {agent: policy.act(seen[agent]) for agent, policy in policies.items()}
        seen, rewards, terminated, truncated, _ = env.step(actions)
        for agent, policy in policies.items():
            policy.observe(rewards[agent], terminated[agent], truncated[agent], seen[agent])
        seen = seen if env.agents else env.reset()[0]
    return seen


def acting(policies):
    return lambda seen: {
        agent: policy.predict(seen[agent])[0] for agent, policy in policies.items()
    }


@pytest.mark.parametrize("name", [*PLAIN, "ia2c", "itd3"])
def test_a_policy_saved_in_mid_night_goes_on_as_it_would_have(name, tmp_path):
    env = parallel_env(priced(), actions="physical" if len(name) % 2 else "normalized")
    policies = make_policies(name, env)
    seen, loaded = play(env, policies, 14), {}
    for agent, policy in policies.items():
        policy.save(tmp_path / agent)
        loaded[agent] = Policy.load(tmp_path / agent)
    twin = copy.deepcopy(env)
    np.testing.assert_equal(play(env, policies, 11, seen), play(twin, loaded, 11, seen))
    assert evaluate(env, acting(policies)) == evaluate(twin, acting(loaded))


@pytest.mark.parametrize("bills", ["period", "night"])
@pytest.mark.parametrize("name", ["adaptive", "cala", "cheapest", "responsive+flat", "ia2c", "a2c"])
def test_a_team_in_an_environment_and_compare_find_the_same_gap(name, bills):
    env = parallel_env(priced(bills), cost_noise=0.1)
    team, seen = make_team(name, env, seed=0), env.reset(seed=0)[0]
    for _ in range(3 * 12):
        seen, rewards, terminated, truncated, _ = env.step(team.act(seen))
        team.observe(rewards, terminated, truncated, seen)
        seen = seen if env.agents else env.reset()[0]
    table = nash_bench.compare(priced(bills), [name], 12, 1, cost_noise=0.1, jobs=1)
    found = evaluate(env, team.predict, held_out=True)
    assert found["gap_share"] == pytest.approx(table.gap_share.iloc[-1], 1e-4)


def test_a_payoff_based_learner_nears_the_equilibrium_and_a_seat_can_play_against_it():
    cars = ChargingGame(0.3, 1.0, [2, 0, 1], [[3, 3, 3], [3, 3, 2.9]], [4, 4.05])
    table = nash_bench.compare(with_stays(cars, 2), ["adaptive", "flat"], 3000, 5, jobs=1)
    last = table[table["round"] == 3000].groupby("learner").gap_share.median()
    assert last["adaptive"] < last["flat"] / 3
    seat = nash_env.SeatEnv(with_stays(POOL, 2), opponents="adaptive")
    seat.reset(seed=0)
    assert [seat.step([0.0])[2] for _ in range(3)] == [False, False, True]


@pytest.mark.parametrize(
    ("name", "profile"), [("arrival", [3, 1, 0]), ("cheapest", [0, 3, 1]), ("flat", [4 / 3] * 3)]
)
def test_the_chargers_rules_play_alike_on_one_night_and_on_nights(name, profile):
    cars = with_prices(ChargingGame(1, 1, [0, 0, 0], [[3, 3, 3]], [4]), PRICES[:1], announced=True)
    for game, steps in ((cars, 1), (with_stays(cars, 1), 3)):
        env = parallel_env(game)
        policies, seen = make_policies(name, env), env.reset()[0]
        for _ in range(steps):
            seen, rewards, *_ = env.step({"ev_0": policies["ev_0"].act(seen["ev_0"])})
            policies["ev_0"].observe(rewards["ev_0"])
        assert_allclose(env.state()[0], profile, atol=1e-5)


@pytest.mark.parametrize("actions", ["normalized", "discrete"])
def test_the_callback_gives_a_shared_models_exact_gap_and_leaves_its_training_alone(actions):
    def trained(callback):
        envs = nash_env.vector_env(with_stays(POOL, 2), 2, actions=actions)
        return PPO("MlpPolicy", AgentsVecEnv(envs), n_steps=6, batch_size=24, seed=0).learn(
            48, callback
        )

    model, unwatched = trained(callback := NashCallback(2)), trained(None)
    assert_array_equal(*(each.policy.parameters_to_vector() for each in (model, unwatched)))
    assert [record["round"] for record in callback.records] == [2, 4]
    model.learning_rate = 0.0
    model._setup_lr_schedule()
    model.learn(24, callback := NashCallback(2))
    env = parallel_env(with_stays(POOL, 2), actions=actions)
    found = evaluate(
        env, lambda seen: {a: model.predict(o, None, None, True)[0] for a, o in seen.items()}
    )
    assert callback.records[-1]["nash_gap"] == pytest.approx(found["nash_gap"], 1e-5)


def test_a_stored_policy_of_nights_opens_and_goes_on(root):
    env = parallel_env(with_stays(POOL, 1))
    policies = {"ev_0": Policy.load(root / "tests/samples/nights-3.policy.npz")}
    assert evaluate(env, acting(policies))["nash_gap"] == pytest.approx(4.9261509)  # when saved
    play(env, policies, 3000)
    assert evaluate(env, acting(policies))["nash_gap"] < 2


def test_a_search_on_nights_scores_the_gap_as_compare_does(tmp_path):
    game = with_stays(POOL, 2)
    best = nash_bench.tune(["ia2c"], game=game, rounds=8, trials=1, jobs=1, out=tmp_path)
    table = nash_bench.compare(game, ["ia2c"], 8, range(1000, 1010), options=best, jobs=1)
    (score,) = re.findall(r'"score": ([\d.e-]+)', (tmp_path / "searches.json").read_text())
    assert float(score) == pytest.approx(gmean(table.nash_gap[table["round"] == 8]), 0.01)


def test_what_would_mislead_a_learner_is_refused_or_warned_of():
    seat = gymnasium.make("nash_env/ChargingSeat-v0", game=priced(), max_episode_steps=2)
    with pytest.raises(InputError, match="cuts each night short"):
        make_policies("planner", seat)
    with pytest.warns(UserWarning, match="reward_memory"):
        make_team("planner", parallel_env(priced(), reward_memory=10))


@pytest.mark.parametrize(
    ("copies", "why"), [(2, "max_cycles cannot be"), (9, "exceeds the budget")]
)
def test_a_trainer_can_neither_shorten_its_nights_nor_be_scored_without_playing(copies, why):
    class Short(nash_bench.Trainer):
        def __init__(self):
            self.env_options = {"num_envs": copies}

        def learn(self, env, seed):
            env.max_cycles = 2

        def act(self, observations):
            return np.zeros((copies, 2, 1))

    with pytest.warns(nash_bench.RunFailedWarning, match=why):
        nash_bench.compare(priced(), [Short], 4, 1, jobs=1)


def test_the_librarys_options_reach_each_copy_or_are_refused():
    rows, plain = AgentsVecEnv(nash_env.vector_env(priced(), 2)), nash_env.vector_env(priced(), 2)
    rows.seed(0), rows.set_options([{"day": day} for day in (1, 1, 0, 0)])
    assert_array_equal(rows.reset(), np.vstack(plain.reset(seed=0, options={"day": [1, 0]})[0]))
    rows.set_options([{"day": day} for day in (1, 0, 0, 0)])
    with pytest.raises(InputError, match="not within a copy"):
        rows.reset()
    with pytest.raises(InputError, match="for all of them"):
        rows.set_attr("cost_noise", 1.0, [0])


def test_a_policy_built_by_hand_answers_a_price_before_it_has_acted():
    policy = Policy(nash_env.ChargingSet([3, 3, 3], 4), learner="cheapest")
    assert policy.predict([5, 1, 0])[0].tolist() == [0, 1, 3]


def site(energy, price):
    pool = ChargingGame(
        0.3, 1.0, [1, 0, 0.5], np.multiply(UPPER, energy), np.multiply(ENERGY, energy**0.5)
    )
    return with_stays(with_prices(pool, price * PRICES[:2], announced=True), 2)


@pytest.mark.parametrize("actions", ["normalized", "physical"])
@pytest.mark.parametrize("name", [*PLAIN, "ia2c"])
def test_a_policy_means_on_another_pool_what_it_means_in_its_own_units(name, actions, tmp_path):
    home = parallel_env(site(1, 1), actions=actions)
    play(home, policies := make_policies(name, home), 21)
    policies["ev_0"].save(tmp_path / "car")
    policies["ev_0"], team = Policy.load(tmp_path / "car"), make_team(name, home)
    away = parallel_env(site(4, 8), actions=actions)
    pinned = parallel_env(site(4, 8), actions=actions, units=home.units)
    assert pinned.units == home.units != away.units
    for policy in (acting(policies), team.predict):
        assert evaluate(away, policy) == pytest.approx(evaluate(pinned, policy), rel=1e-4)
    twins = copy.deepcopy(policies)
    play(away, policies, 2), play(pinned, twins, 2)
    assert_allclose(away.state(), pinned.state(), atol=1e-4)


def test_a_policy_that_is_scored_on_copied_observations_in_other_units_is_refused():
    team, away = make_team("flat", parallel_env(site(1, 1))), parallel_env(site(4, 8))
    with pytest.raises(InputError, match="Give the environment units="):
        evaluate(away, lambda observations: team.predict(copy.deepcopy(observations)))


def test_the_published_units_turn_an_observation_back_into_the_stay():
    cars = with_prices(
        ChargingGame(1, 1, [0, 0, 0], [[2, 3, 1]], [4.5]), PRICES[:1], announced=True
    )
    for units in (None, {"energy_unit": 10, "price_level": -1}):
        env = parallel_env(with_stays(cars, 1), units=units)
        seen, fields, unit = env.reset()[0]["ev_0"], env.fields, env.units
        assert unit.items() >= (units or {}).items()
        assert_allclose(seen[fields["energy"]] * unit["energy_unit"], [4.5], 1e-6)
        assert_allclose(seen[fields["limits"]] * unit["power_unit"], [2, 3, 1], 1e-6)
        prices = seen[fields["price"]] * unit["price_unit"] + unit["price_level"]
        assert_allclose(prices, PRICES[0], atol=1e-6)


@pytest.mark.parametrize(
    "units", [{"energy": 1}, {"power_unit": 0}, {"price_level": np.nan}, {"price_level": [1]}, 2.0]
)
def test_units_that_mean_nothing_are_refused(units):
    with pytest.raises(InputError, match=r"unit|price_level"):
        parallel_env(priced(), units=units)


def test_a_policy_refuses_to_learn_from_the_other_way_of_billing():
    team = make_team("planner", parallel_env(priced("period")))
    with pytest.raises(InputError, match="other way of billing"):
        team.act(parallel_env(priced("night")).reset()[0])


def test_a_loaded_policy_shows_the_round_at_which_it_was_saved(tmp_path, root):
    env = parallel_env(priced())
    play(env, policies := make_policies("planner", env), 7)
    policies["ev_0"].save(tmp_path / "car")
    assert Policy.load(tmp_path / "car").learner.round == 8
    assert Policy.load(root / "tests/samples/nights-3.policy.npz").learner.round > 1


def test_a_one_agent_class_acts_by_period_if_it_says_so_and_is_otherwise_told_that_it_plans():
    class Eager:
        def __init__(self, action_set, seed=0):
            self.strategy = np.zeros(1)

        def act(self, observation):
            assert observation.size == 10
            return np.ones(1)

        respond = act

        def observe(self, reward):
            pass

    with pytest.warns(UserWarning, match="by_period = True"):
        make_team(Eager, parallel_env(priced()))
    Eager.by_period = True
    assert nash_bench.compare(priced(), Eager, 2, 1, jobs=1).gap_share.tolist() == pytest.approx(
        [1] * 3
    )
