"""`deviation_gain`: what one agent can save by deviating from a policy that all others follow."""

import math
from typing import Any, NamedTuple

import numpy as np

from nash_bench.probing.pairs import PairedEpisodes
from nash_env.catalogue import GameLike
from nash_env.errors import require_known
from nash_env.numerics.arrays import Floats, as_count
from nash_env.system.packages import require_packages

#: The number of pairs of episodes in one batch.
_PAIRS = 64
#: Training and measuring use separate random streams, so the saving is measured on fresh episodes.
_TRAINING_STREAM = 0
_MEASURING_STREAM = 1
_OPTIONS = ("n_agents", "game_seed", "observation", "units")


class Gain(NamedTuple):
    """The mean cost that a deviating agent saves per episode (`gain`), and its standard `error`."""

    gain: float
    error: float


def deviation_gain(
    game: GameLike,
    policy: Any,
    agent: int | str = 0,
    rounds: int = 30_000,
    seed: int = 0,
    *,
    episodes: int = 4096,
    **options: Any,
) -> Gain:
    """Train one agent against a frozen policy. Return what it saves, and the standard error.

    The saving is in cost per episode, and is a lower bound on that agent's Nash gap. It is measured
    on fresh episodes, each played with and without the deviation. It is 0 if the deviator did no
    better than the policy, which the agent is free to keep to. It needs the `rl` extra.

    Args:
        game: any but one with shared limits. Where prices change, the days are drawn evenly.
        policy: what all agents play: a function from their observations (copies, agents, features)
            to their normalized actions, a team, one from `load_policy`, a joint action,
            "equilibrium", or one of the rules "arrival", "cheapest", "soft-cheapest" and "flat".
        agent: the one that deviates, by number or name.
        rounds: the episodes that it trains on, rounded up to a multiple of 128.
        seed: fixes the episodes, and the deviator's first weights and noise.
        episodes: those that the saving is measured on, rounded up to a multiple of 64.
        options: n_agents and game_seed, to choose the game; observation and units, as in
            `parallel_env`, to set what a `policy` that is a function is shown.

    >>> gain, error = deviation_gain("linear-cournot", [[2], [6]], rounds=10_000)
    >>> round(gain, 1)
    9.0
    """
    updates = math.ceil(as_count(rounds, "rounds") / (2 * _PAIRS))
    batches = math.ceil(as_count(episodes, "episodes") / _PAIRS)
    require_known("option of deviation_gain", options, _OPTIONS)
    require_packages("deviation_gain", "torch")
    from nash_agents.batched.model import on_one_thread
    from nash_bench.probing.deviator import Deviator

    paired = PairedEpisodes(game, policy, agent, _PAIRS, **options)
    paired.seed(seed, _TRAINING_STREAM)
    with on_one_thread():
        deviator = Deviator(paired.sample_inputs(), paired.dimension, seed)
        deviator.train(paired, _PAIRS, updates)

        def deviate_in_first_of_each_pair(inputs: Floats) -> Floats:
            """Return learned corrections (episodes, dimension) for `inputs` (episodes, features).

            The second half of the rows is set to 0, so one episode of each pair keeps to the
            policy.
            """
            corrections = deviator.corrections(inputs)
            corrections[_PAIRS:] = 0.0
            return corrections

        paired.seed(seed, _MEASURING_STREAM)
        costs = np.array([paired.play(deviate_in_first_of_each_pair).costs for _ in range(batches)])

    savings = (costs[:, _PAIRS:] - costs[:, :_PAIRS]).ravel()
    error = savings.std(ddof=1) / math.sqrt(len(savings))
    return Gain(max(float(savings.mean()), 0.0), float(error))
