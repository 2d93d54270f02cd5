"""A trained deviator's saving, held against exact gaps."""

import numpy as np
import pytest
import torch
from games_with_state import queues, targets

import nash_env
from nash_agents import make_team
from nash_bench import deviation_gain
from nash_env import InputError, evaluate, vector_env


def on_arrival(observations):
    return np.ones((*observations.shape[:2], 1))


def test_with_its_defaults_it_finds_most_of_arrivals_gap_on_nights():
    game = nash_env.make_game("nights")
    exact = evaluate(vector_env(game), on_arrival, by_agent=True)["agent_gaps"][0]
    gain, error = deviation_gain(game, on_arrival)
    assert 0.8 * exact < gain < exact + 3 * error


def test_it_finds_nothing_beyond_its_error_at_the_equilibrium():
    for game in ("nights", "paper"):
        gain, error = deviation_gain(game, "equilibrium", rounds=5000, episodes=1024)
        assert 0 <= gain <= 2 * error + 1e-12


def small_nights(scale=1.0, **options):
    pool = nash_env.ChargingGame(0.1 * scale, scale, np.arange(3) * scale, 3.0, [1, 2, 4, 5])
    return nash_env.with_stays(pool, 3, **options)


def season():
    return nash_env.with_prices(nash_env.paper_game(3), 9 * np.eye(4), 50, announced=True)


GAMES = {
    "repeated": lambda: nash_env.paper_game(3),
    "days": season,
    "one bill": lambda: small_nights(bills="night"),
    "tiny costs": lambda: small_nights(1e-6),
    "batteries": lambda: small_nights(scenarios=[[0, 0, 5], [3, 6, 0]], discharge=1.0),
    "a game of one's own": targets,
}


@pytest.mark.parametrize("name", GAMES)
def test_it_nears_the_exact_gap_of_the_agent_that_it_is_given(name):
    env = vector_env(game := GAMES[name](), 4, observation=["number"])
    dimension = env.action_space.shape[-1]

    def by_number(observations):  # agent 1 alone plays the highest action
        return np.repeat(observations[..., 1 - game.n_agents, None], dimension, -1)

    env.reset(options={"day": [0, 1, 2, 3]} if name == "days" else None)
    exact = evaluate(env, by_number, by_agent=True)["agent_gaps"][1]
    gain, error = deviation_gain(game, by_number, 1, 20_000, observation=["number"])
    assert 0.9 * exact - 3 * error < gain < exact + 3 * error + 1e-9 * exact


def test_its_error_is_the_spread_of_its_measurements_and_a_seed_repeats():
    game, before = small_nights(), torch.get_rng_state()
    results = [deviation_gain(game, "arrival", 0, 6000, seed, episodes=128) for seed in range(12)]
    gains, errors = np.transpose(results)
    assert 0.5 < gains.std(ddof=1) / errors.mean() < 1.6
    assert deviation_gain(game, "arrival", 0, 6000, 0, episodes=128) == results[0]
    assert torch.equal(torch.get_rng_state(), before)


def test_it_probes_a_team_in_a_game_with_no_known_gap():
    team = make_team("flat", vector_env(queues()), start=[1, 0])  # all jobs go to one queue
    gain, error = deviation_gain(queues(), team, rounds=5000)
    assert gain > 10 * error


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (("river-basin", "flat"), {}, "shared limits"),
        (("nights", "planner"), {}, "has yet to learn"),
        (("paper", "adaptive+adaptive"), {}, "has yet to learn"),
        (("paper", make_team("flat", vector_env(num_envs=128))), {}, "no one policy"),
        (("paper", "flat"), {"observation": "last_load"}, "earlier rounds"),
        (("nights", None), {}, "needs a policy"),
        (("nights", "flat", 20), {}, "Unknown agent"),
        (("nights", "flat", 0, 0), {}, "rounds"),
        (("nights", "flat"), {"cost_noise": 0.1}, "option of deviation_gain"),
        ((queues, "equilibrium"), {}, "No equilibrium"),
    ],
)
def test_what_it_cannot_measure_is_refused(arguments, options, message):
    with pytest.raises(InputError, match=message):
        deviation_gain(*arguments, **options)
