"""Every player on nights with scenarios, discharge and early departures."""

import copy

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_equal
from stable_baselines3 import PPO

import nash_bench
import nash_env
from nash_agents import LEARNERS, Policy, make_policies, make_team
from nash_agents.learners.baselines import is_rl
from nash_agents.sb3 import AgentsVecEnv, NashCallback
from nash_env import InputError, evaluate, parallel_env, with_stays

UPPER, ENERGY = [[0, 0, 0], [2, 3, 1], [0, 4, 4], [3, 3, 3]], [0, 3, 5, 4]
POOL = nash_env.ChargingGame(0.3, 1.0, [1, 0, 0.5], UPPER, ENERGY)
SCENARIOS = np.array([[1, 2, 0], [1, 2, 3], [1, -1, 0], [-1, 2, 0.0]])
PLAIN = [name for name, recipe in LEARNERS.items() if not is_rl(recipe.rule)]
NEW_GAMES = ["live-nights", "foretold-nights", "battery-nights", "one-bill-nights"]


def with_everything(bills="period", scenarios=SCENARIOS, pool=POOL, **more):
    options = {"discharge": 1.0, "early": [0.3], "shortfall": 5.0} | more
    return with_stays(pool, 2, bills, scenarios=scenarios, **options)


def play(env, policies, steps, observations=None):
    observations = observations or env.reset(seed=0)[0]
    for _ in range(steps):
        actions = {agent: policy.act(observations[agent]) for agent, policy in policies.items()}
        observations, rewards, terminated, truncated, _ = env.step(actions)
        for agent, policy in policies.items():
            policy.observe(rewards[agent], terminated[agent], truncated[agent], observations[agent])
        observations = observations if env.agents else env.reset()[0]
    return observations


def acting(policies):
    return lambda shown: {agent: own.predict(shown[agent])[0] for agent, own in policies.items()}


@pytest.mark.parametrize("game", NEW_GAMES)
def test_every_learner_plays_the_built_in_game(game):
    # stable-baselines3's own models are slow to score on so many cases, and their twins stand in.
    names = [*PLAIN, "ippo", "ia2c", "isac", "itd3"]
    table = nash_bench.compare(game, names, 2, 1, agents=2, jobs=1, measure_at=[])
    assert set(table.status) == {"ok"}
    shares = table.groupby("learner").gap_share.last()
    assert shares.notna().all()
    assert shares["arrival"] == pytest.approx(1)


@pytest.mark.parametrize("bills", ["period", "night"])
@pytest.mark.parametrize("name", [*PLAIN, "responsive+flat", "ia2c", "itd3", "a2c"])
def test_compare_finds_the_gap_that_playing_the_team_on_every_case_gives(name, bills):
    season = nash_env.with_prices(POOL, [[3.0, 0, 1]], announced=True)
    env = parallel_env(game := with_everything(bills, pool=season), cost_noise=0.1)
    team, observations = make_team(name, env, seed=0), env.reset(seed=0)[0]
    for _ in range(3 * 12):
        observations, rewards, terminated, truncated, _ = env.step(team.act(observations))
        team.observe(rewards, terminated, truncated, observations)
        observations = observations if env.agents else env.reset()[0]
    table = nash_bench.compare(game, [name], 12, 1, cost_noise=0.1, jobs=1, measure_at=[])
    found = evaluate(env, team.predict)["gap_share"]
    assert found == pytest.approx(table.gap_share.iloc[-1], 1e-4)


@pytest.mark.parametrize("name", [*PLAIN, "ia2c"])
def test_a_policy_saved_in_mid_night_goes_on_as_it_would_have(name, tmp_path):
    env = parallel_env(with_everything(), actions="physical" if len(name) % 2 else "normalized")
    policies = make_policies(name, env)
    observations, loaded = play(env, policies, 22), {}
    for agent, policy in policies.items():
        policy.save(tmp_path / agent)
        loaded[agent] = Policy.load(tmp_path / agent)
    twin = copy.deepcopy(env)
    assert_equal(play(env, policies, 11, observations), play(twin, loaded, 11, observations))
    assert evaluate(env, acting(policies)) == evaluate(twin, acting(loaded))


@pytest.mark.parametrize(
    ("file", "history", "gap_when_saved"),
    [("nights-4", True, 0.31131735), ("mpc-4", False, 0.2787848)],
)
def test_a_stored_policy_of_format_4_opens_and_goes_on(file, history, gap_when_saved, root):
    env = parallel_env(with_everything(price_history=history))
    policy = Policy.load(root / f"tests/samples/{file}.policy.npz")
    policies = {"ev_0": policy, "ev_1": copy.deepcopy(policy)}
    assert evaluate(env, acting(policies))["nash_gap"] == pytest.approx(gap_when_saved)
    play(env, policies, 30)


def test_a_network_means_under_other_live_prices_what_it_means_in_its_own_units():
    home, other = parallel_env(with_everything()), with_everything(scenarios=5 * SCENARIOS + 2)
    play(home, policies := make_policies("ia2c", home), 60)
    away, pinned = parallel_env(other), parallel_env(other, units=home.units)
    assert away.units != pinned.units
    found, due = (evaluate(env, acting(policies)) for env in (away, pinned))
    assert found == pytest.approx(due, rel=1e-5)
    with pytest.raises(InputError, match="must have 12 entries"):
        evaluate(parallel_env(with_everything(discharge=None)), acting(policies))


def test_a_users_class_may_remember_the_night():
    class Doubting:
        """Takes the most in every period if the night's first price was above the mean."""

        by_period = True

        def __init__(self, action_set, seed=0):
            self.strategy, self.first = np.zeros(1), 0.0

        def respond(self, observation):
            if observation[0]:
                self.first = observation[7]
            return np.sign([self.first])

        act = respond

        def observe(self, reward):
            pass

    game = with_stays(POOL, 2, scenarios=SCENARIOS, price_history=False)
    early = np.array([[0, 0, 0], [2, 1, 0], [0, 4, 1], [3, 1, 0]])
    late = np.array([[0, 0, 0], [0, 2, 1], [0, 1, 4], [0, 1, 3]])
    due = nash_env.nash_gap(game, np.stack([early, early, early, late], 1)).sum()
    assert_allclose(nash_bench.compare(game, Doubting, 2, 2, jobs=1).nash_gap, due)


def test_the_callback_gives_a_shared_models_exact_gap():
    game = with_everything()
    rows = AgentsVecEnv(nash_env.vector_env(game, 2))
    model = PPO("MlpPolicy", rows, 0.0, n_steps=6, batch_size=24, seed=0)
    model.learn(24, callback := NashCallback(2))
    found = evaluate(
        parallel_env(game),
        lambda shown: {a: model.predict(own, deterministic=True)[0] for a, own in shown.items()},
    )
    assert callback.records[-1]["nash_gap"] == pytest.approx(found["nash_gap"], 1e-5)
