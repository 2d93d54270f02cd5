"""The same play is scored alike by a team in an environment, a trainer, `compare` and `tune`."""

import json
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pettingzoo.utils.wrappers import BaseParallelWrapper

import nash_env
from nash_agents import make_team
from nash_bench import Trainer, compare

ROUNDS, SEED, LEARNER = 12, 1000, "two-point"


class Negated(BaseParallelWrapper):
    def step(self, actions):
        return self.env.step({agent: -action for agent, action in actions.items()})


def negated(actions):
    return {agent: -action for agent, action in actions.items()}


def steps(env, team, wrapped):
    """Play without end, across episodes."""
    env, turn = (Negated(env), negated) if wrapped else (env, dict)
    seen, _ = env.reset(seed=SEED)
    while True:
        seen, rewards, *ends, _ = env.step(turn(team.act(seen)))
        team.observe(rewards, *ends, seen)
        seen = seen if env.agents else env.reset()[0]
        yield env, lambda seen: turn(team.predict(seen))


class Hosted(Trainer):
    def __init__(self, actions, wrapped):
        self.env_options, self.wrapped = {"actions": actions, "max_cycles": 5}, wrapped

    def learn(self, env, seed):
        self.team = make_team(LEARNER, env, seed)
        for _ in steps(env, self.team, self.wrapped):
            pass

    def act(self, observations):
        return self.team.predict(observations)


@pytest.mark.parametrize(
    ("days", "limits", "noise"), [*product([False, True], [False, True], [0, 0.01])]
)
def test_days_limits_noise_wrappers_and_action_modes_are_scored_alike(days, limits, noise, cli):
    game = nash_env.paper_game(3)
    game = nash_env.with_limits(game, capacity=4.3) if limits else game
    game = nash_env.with_prices(game, np.eye(4), 2, True, np.eye(4)[:2] * 3) if days else game
    nash_env.save_game(game, "game.json")
    ways = list(product(["normalized", "physical"], [False, True]))
    options = {str(way): {"learner": Hosted, "actions": way[0], "wrapped": way[1]} for way in ways}
    table = compare(game, [LEARNER, *options], ROUNDS, [SEED], noise, options=options, jobs=1)
    names = ["relative_error", "nash_gap", *["overload"] * limits]
    own, *hosted = (rows for _, rows in table.query("round > 0").groupby("learner", sort=False))
    for rows, (actions, wrapped) in zip(hosted, ways, strict=True):
        assert_allclose(rows[[*names, "played_error"]], own[[*names, "played_error"]], 1e-3, 1e-5)
        env = nash_env.parallel_env(game, actions=actions, cost_noise=noise, max_cycles=5)
        watched, found = nash_env.monitor(env), {}
        playing = steps(watched, make_team(LEARNER, watched, SEED), wrapped)
        for number, (outer, policy) in zip(range(1, ROUNDS + 1), playing, strict=False):
            scored = nash_env.evaluate(outer, policy, held_out=days)
            found[number] = [*map(scored.get, names), watched.records[-1]["relative_error"]]
        assert_allclose([found[n] for n in own["round"]], own[[*names, "played_error"]], 1e-3, 1e-5)

    flags = ["--rounds", ROUNDS, "--cost-noise", noise, "--trials", 1, "--jobs", 1, "--out", "t"]
    assert cli("tune", LEARNER, "--game", "game.json", *flags)[0] == 0
    default = json.loads(Path("t/trials.jsonl").read_text().split("\n")[2])
    late = own[own["round"] > (ROUNDS / 2 if days else ROUNDS - 1)].fillna({"overload": 0})
    score = (late["relative_error"] + late["overload"]).mean()
    assert (default["seeds"][0], default["scores"][0][0]) == (SEED, pytest.approx(score, 1e-3))
