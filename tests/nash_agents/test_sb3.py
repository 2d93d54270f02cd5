import random

import gymnasium
import numpy as np
import pandas as pd
import pytest
import torch
from numpy.testing import assert_allclose, assert_array_equal
from stable_baselines3 import A2C, DQN, PPO, SAC, TD3
from stable_baselines3.common.logger import configure
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecEnvWrapper, VecNormalize

import nash_bench
import nash_env
from nash_agents import Policy
from nash_agents.sb3 import AgentsVecEnv, NashCallback
from nash_env import Box, InputError


@pytest.mark.parametrize("name", ["ppo", "a2c", "sac", "td3"])
def test_each_tuned_baseline_learns(name):
    table = nash_bench.compare("paper", [name], rounds=400, seeds=1, agents=2, jobs=1)
    errors = table["relative_error"].tolist()
    assert errors[-1] < errors[0] / 2


@pytest.mark.parametrize("name", ["a2c", "td3"])
def test_a_model_gets_one_step_a_round_and_neither_measuring_nor_the_caller_disturbs_it(name):
    def run(disturb):
        policy = Policy(Box([0, 0], [1, 1]), learner=name)
        for _ in range(120):
            policy.observe(-policy.act().sum())
            if disturb:
                policy.predict()
                torch.rand(1), np.random.rand()  # noqa: NPY002
        assert policy.learner.models[0][0].num_timesteps == 120
        return policy.strategy

    before = random.getstate(), torch.get_rng_state(), np.random.get_state()  # noqa: NPY002
    quiet = run(disturb=False)
    assert random.getstate() == before[0]
    assert torch.equal(torch.get_rng_state(), before[1])
    assert_array_equal(np.random.get_state()[1], before[2][1])  # noqa: NPY002
    assert_array_equal(run(disturb=True), quiet)


def test_default_baselines_keep_the_librarys_settings():
    model = Policy(Box(0, 1), learner="ppo-default").learner.models[0][0]
    assert (type(model), model.gamma, model.n_steps, model.learning_rate) == (PPO, 0.99, 2048, 3e-4)
    with pytest.raises(InputError, match="Save the model itself"):
        Policy(Box(0, 1), learner="a2c").save("unused")


@pytest.mark.parametrize("algorithm", [SAC, TD3])
def test_off_policy_models_train_on_a_car_that_is_away_for_some_periods(algorithm):
    env = gymnasium.make("nash_env/FleetSeat-v0", max_cycles=7)
    away = env.unwrapped.game.upper[0] == 0
    model = algorithm("MlpPolicy", env, learning_starts=10, batch_size=8, buffer_size=99, seed=0)
    model.learn(30)
    assert model._n_updates == 20
    assert all(parameter.isfinite().all() for parameter in model.policy.parameters())
    assert away.any()
    assert not env.unwrapped.world.last[0, 0, away].any()


def test_the_vector_over_agents_is_seedable_and_has_a_real_cost_at_every_step():
    def rewards(seed):
        agents = AgentsVecEnv(nash_env.parallel_env(n_agents=3, max_cycles=2, cost_noise=0.01))
        agents.seed(seed)
        agents.reset()
        steps = [agents.step(np.zeros((3, 4), np.float32)) for _ in range(5)]
        assert [step[2].all() for step in steps] == [False, True, False, True, False]
        assert steps[1][3][0]["TimeLimit.truncated"]
        return np.array([step[1] for step in steps])

    game = nash_env.paper_game(3)
    assert_allclose(rewards(0), np.tile(-game.costs(game.sets.centre), (5, 1)), atol=0.05)
    assert_array_equal(rewards(0), rewards(0))
    assert len(np.unique([rewards(0), rewards(1)])) == 30


def test_one_shared_model_that_sees_each_agents_number_nears_the_equilibrium(tmp_path):
    agents, callback = (
        AgentsVecEnv(nash_env.parallel_env(n_agents=3), identify=True),
        NashCallback(100),
    )
    network = {"net_arch": [], "log_std_init": -1.5}
    agents = VecNormalize(agents, norm_obs=False, gamma=0)
    model = PPO("MlpPolicy", agents, 0.01, 64, 64, gamma=0, policy_kwargs=network, seed=0)
    model.set_logger(configure(str(tmp_path), ["csv"]))
    model.learn(3 * 1500, callback=callback)
    assert callback.records[-1]["nash_gap"] < callback.records[0]["nash_gap"] / 2
    logged = pd.read_csv(tmp_path / "progress.csv")["nash/nash_gap"].dropna()
    assert_allclose(logged, [record["nash_gap"] for record in callback.records])


def test_agents_with_different_spaces_cannot_share_a_model(mixed_game):
    with pytest.raises(InputError, match="player_1 and player_0 have different action spaces"):
        AgentsVecEnv(nash_env.parallel_env(mixed_game))


@pytest.mark.parametrize("name", ["learning_rate", "clip_range"])
def test_a_schedule_that_could_never_decay_is_refused(name):
    with pytest.raises(InputError, match=f"{name} cannot be a schedule.*learning_rate_halves"):
        Policy(Box(0, 1), learner="ppo", **{name: lambda left: 0.1 * left})


def duopolist():
    return gymnasium.make("nash_env:nash_env/LinearCournotSeat-v0", actions="physical")


def rescaled():
    return gymnasium.wrappers.RescaleAction(duopolist(), -1.0, 1.0)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("algorithm", "make", "quantity"),
    [
        (A2C, rescaled, lambda action: 8 + 8 * action[0]),
        (A2C, lambda: Shifts(duopolist()), lambda action: action[0] + 1),
        (A2C, lambda: ShiftsAll(DummyVecEnv([duopolist])), lambda action: action[0] + 1),
        (A2C, lambda: SubprocVecEnv([duopolist] * 2, "fork"), lambda action: action[0]),
        (DQN, lambda: gymnasium.wrappers.DiscretizeAction(rescaled(), 4), lambda k: 2 + 4 * k),
    ],
)
def test_the_callback_measures_the_action_that_passes_the_wrappers(algorithm, make, quantity):
    callback = NashCallback(every=2)
    model = algorithm("MlpPolicy", make(), learning_rate=0.0, seed=0).learn(4, callback=callback)
    played = quantity(model.predict(np.ones(2, np.float32), deterministic=True)[0])
    assert callback.records[0]["own_gap"] == pytest.approx((played - 16 / 3) ** 2, rel=1e-5)
    model.env.close()


class Shifts(gymnasium.Wrapper):
    def step(self, action):
        return self.env.step(action + 1)


class ShiftsAll(VecEnvWrapper):
    def reset(self):
        return self.venv.reset()

    def step_async(self, actions):
        self.venv.step_async(actions + 1)

    def step_wait(self):
        return self.venv.step_wait()


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "make",
    [
        lambda: ShiftsAll(SubprocVecEnv([duopolist], "fork")),
        lambda: gymnasium.wrappers.StickyAction(rescaled(), 0.5),
        lambda: SubprocVecEnv([rescaled], "fork"),
    ],
)
def test_the_callback_refuses_a_wrapper_that_it_cannot_follow(make):
    model = A2C("MlpPolicy", make(), seed=0)
    with pytest.raises(InputError, match="cannot tell which action reaches the game"):
        model.learn(50, callback=NashCallback(every=50))
    model.env.close()


def test_the_callback_averages_its_environments_and_counts_on_from_a_loaded_model():
    seats = [nash_env.SeatEnv(game_seed=draw) for draw in range(2)]
    model = A2C("MlpPolicy", DummyVecEnv([lambda s=s: s for s in seats]), learning_rate=0, seed=0)
    model.learn(20).learn(20, callback=(callback := NashCallback(5)), reset_num_timesteps=False)
    action = model.predict(np.ones(2, np.float32), deterministic=True)[0]
    gaps = [nash_env.evaluate(seat, action)["nash_gap"] for seat in seats]
    assert [record["round"] for record in callback.records] == [15, 20]
    assert callback.records[-1]["nash_gap"] == pytest.approx(np.mean(gaps))


def test_a_recurrent_model_is_measured_with_the_state_that_it_has_reached():
    class Counting(A2C):
        def predict(self, observation, state=None, episode_start=None, deterministic=False):
            count = 0 if episode_start[0] else state + 1
            return np.full((1, 1), float(count)), count

    seat, callback = (
        nash_env.SeatEnv("linear-cournot", actions="physical", max_cycles=7),
        NashCallback(5),
    )
    Counting("MlpPolicy", seat, seed=0).learn(10, callback=callback)
    assert_allclose([r["own_gap"] for r in callback.records], (np.array([5, 3]) - 16 / 3) ** 2)


@pytest.mark.parametrize("flags", [(True, False), (False, True)])
def test_the_library_stores_an_episodes_end_and_its_last_observation(flags):
    options = {"gamma": 0.9, "train_freq": (1, "episode"), "learning_starts": 0, "batch_size": 2}
    policy = Policy(Box(0, 1), learner="sac", standardise_observations=False, **options)
    for seen in ([1.0, 2, 3], [7.0, 8, 9]):
        policy.act(seen)
        policy.observe(-1.0, *flags, observation=[4.0, 5, 6])
    policy.act([0.0, 0, 1])  # a vector of the library's resets within its step
    kept = (model := policy.learner.models[0][0]).replay_buffer
    assert (kept.observations[1, 0].tolist(), kept.next_observations[0, 0].tolist()) == (
        [7, 8, 9],
        [4, 5, 6],
    )
    assert (kept.dones[0, 0], kept.timeouts[0, 0], model._n_updates) == (1, flags[1], 2)
    with pytest.raises(InputError, match="none ever does"):
        nash_bench.compare("paper", "sac", options={"sac": options})


def test_a_model_shared_over_a_vector_learns_to_a_tenth_of_flats_gap():
    envs = nash_env.vector_env("paper", 16, observation=["number"], reward_memory=100)
    network = {"net_arch": [], "log_std_init": -1.5}
    model = PPO("MlpPolicy", AgentsVecEnv(envs), 0.02, 2, 320, 4, 0, policy_kwargs=network, seed=0)
    model.learn(160 * 100, callback := NashCallback(50))
    flat = nash_env.nash_gap(envs.game, envs.game.sets.centre).sum()
    assert callback.records[-1]["nash_gap"] < flat / 10


def test_the_rows_of_a_vector_are_those_of_its_copies():
    options = {"game": "announced", "n_agents": 2, "max_cycles": 2, "cost_noise": 1}
    whole = AgentsVecEnv(nash_env.vector_env(num_envs=2, **options), identify=True)
    parts = [AgentsVecEnv(nash_env.parallel_env(**options), identify=True) for _ in range(2)]
    for seed, env in zip((5, 5, 6), (whole, *parts), strict=True):
        env.seed(seed)
    assert_allclose(whole.reset(), np.concatenate([part.reset() for part in parts]))
    for actions in np.random.default_rng(0).uniform(-1, 1, (5, 4, 4)):
        halves = [part.step(own) for part, own in zip(parts, np.split(actions, 2), strict=True)]
        joined = [np.concatenate(each) for each in zip(*halves, strict=True)]
        np.testing.assert_equal(
            [list(each) for each in whole.step(actions)], list(map(list, joined))
        )


def test_a_callback_counts_the_rounds_of_each_model_from_0():
    callback = NashCallback(every=5)
    for _ in range(2):
        model = A2C("MlpPolicy", nash_env.SeatEnv("linear-cournot"), seed=0).learn(10, callback)
    model.learn(5, callback)
    assert [record["round"] for record in callback.records] == [5, 10, 5, 10, 15]


def test_a_callback_refuses_a_model_that_shows_it_nothing():
    model, callback = A2C("MlpPolicy", nash_env.SeatEnv()).learn(5), NashCallback()
    callback.init_callback(model)
    callback.on_training_start({}, {})
    with pytest.raises(InputError, match="does not show its callbacks"):
        callback.on_step()
