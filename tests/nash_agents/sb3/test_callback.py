"""`NashCallback` measures a stable-baselines3 model while it trains."""

import gymnasium
import numpy as np
import pytest
from numpy.testing import assert_allclose
from stable_baselines3 import A2C, DQN
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecEnvWrapper

import nash_env
from nash_agents.sb3 import NashCallback
from nash_env import InputError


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
