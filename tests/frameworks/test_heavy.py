"""Run by `make test-frameworks`, in an environment with the oldest Gymnasium and PettingZoo."""

import re

import gymnasium
import pettingzoo
from stable_baselines3 import PPO

import nash_env
from nash_agents.sb3 import NashCallback


def test_these_are_the_oldest_versions_that_the_project_allows(root):
    declared = (root / "pyproject.toml").read_text()
    for library in (gymnasium, pettingzoo):
        oldest = re.search(rf'"{library.__name__}>=([\d.]+)"', declared)[1]
        assert library.__version__ in (oldest, f"{oldest}.0")
    assert not hasattr(pettingzoo, "register")


def test_torchrl_rolls_out_across_episode_ends(root, python):
    out = python(root / "examples/torchrl_rollout.py")
    assert "rewards: (25, 5, 1) all real costs: True\nepisode ends: 2" in out


def test_rllibs_wrapper_and_checker_accept_it(root, python):
    out = python(root / "examples/rllib_check.py")
    assert "episode ends: [False, True, False, True] Ray started: False" in out


def test_stock_ppo_in_one_seat_comes_within_two_percent_of_the_best_response():
    env, callback = gymnasium.make("nash_env/ChargingSeat-v0"), NashCallback(every=2048)
    model = PPO("MlpPolicy", env, seed=0)
    game = env.unwrapped.game
    best = game.costs(nash_env.solve(game).actions)[0]

    def excess():
        return -env.step(model.predict(env.reset()[0], deterministic=True)[0])[1] / best - 1

    assert excess() > 0.05
    model.learn(15 * 2048, callback=callback)
    assert 0 <= excess() < 0.02
    assert callback.records[-1]["own_gap"] < callback.records[0]["own_gap"] / 2
