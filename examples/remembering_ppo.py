"""The single-file PPO with a memory: it stacks the live prices that it has seen tonight.

It builds on another example, so run it as a module: python -m examples.remembering_ppo
"""

import numpy as np
from gymnasium.spaces import Box
from gymnasium.vector import VectorWrapper

from examples.vector_ppo import PPO
from nash_bench import compare


class PriceStack:
    """Append tonight's live prices so far to each observation, with one place for each period."""

    def __init__(self, fields):
        """Store the environment's `fields`, which say where each part of an observation is."""
        self.fields = fields

    def __call__(self, observations):
        """Remember this period's live price, and return `observations` with tonight's appended."""
        period = observations[..., self.fields["period"]]  # one-hot
        if period[..., 0].all():  # a memory must start afresh each night
            self.prices = np.zeros_like(period)
        self.prices = np.where(period, observations[..., self.fields["live_price"]], self.prices)
        return np.concatenate([observations, self.prices], -1)


class WithPriceStack(VectorWrapper):
    """A wrapper that passes every observation of a vector environment through a `PriceStack`."""

    def __init__(self, env):
        """Wrap `env`, and reset it once to find the shape of the longer observations."""
        super().__init__(env)
        self.stack = PriceStack(env.unwrapped.fields)
        self.observation_space = Box(-np.inf, np.inf, self.reset()[0].shape)

    def reset(self, **options):
        """Reset the environment, and return the observations with tonight's prices, and infos."""
        observations, infos = self.env.reset(**options)
        return self.stack(observations), infos

    def step(self, actions):
        """Step the environment, and return its results with tonight's prices in observations."""
        observations, *other_results = self.env.step(actions)
        return self.stack(observations), *other_results


class RememberingPPO(PPO):
    """The single-file PPO, trained and scored on observations that include tonight's prices."""

    def learn(self, env, seed):
        """Train PPO on `env` behind a price stack, until `compare` stops it."""
        self.scoring_stack = PriceStack(env.unwrapped.fields)  # scoring needs a separate memory
        super().learn(WithPriceStack(env), seed)

    def act(self, observations):
        """Remember the live price in `observations`, and return PPO's deterministic actions."""
        return super().act(self.scoring_stack(observations))

    def load(self, folder, env):
        """Load the network that `save` wrote to `folder`, for `env` with a new price stack."""
        self.scoring_stack = PriceStack(env.unwrapped.fields)
        super().load(folder, WithPriceStack(env))


if __name__ == "__main__":
    table = compare("foretold-nights", RememberingPPO, rounds=2560, seeds=1, measure_at=[], jobs=1)
    print(table.gap_share.iloc[-1])
