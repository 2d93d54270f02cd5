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
        self.fields = fields

    def __call__(self, observations):
        period = observations[..., self.fields["period"]]  # one-hot
        if period[..., 0].all():  # a memory must start afresh each night
            self.prices = np.zeros_like(period)
        self.prices = np.where(period, observations[..., self.fields["live_price"]], self.prices)
        return np.concatenate([observations, self.prices], -1)


class WithPriceStack(VectorWrapper):
    def __init__(self, env):
        super().__init__(env)
        self.stack = PriceStack(env.unwrapped.fields)
        self.observation_space = Box(-np.inf, np.inf, self.reset()[0].shape)

    def reset(self, **options):
        observations, infos = self.env.reset(**options)
        return self.stack(observations), infos

    def step(self, actions):
        observations, *rest = self.env.step(actions)
        return self.stack(observations), *rest


class RememberingPPO(PPO):
    def learn(self, env, seed):
        self.scoring_stack = PriceStack(env.unwrapped.fields)  # apart from the training's
        super().learn(WithPriceStack(env), seed)

    def act(self, observations):
        return super().act(self.scoring_stack(observations))

    def load(self, folder, env):
        self.scoring_stack = PriceStack(env.unwrapped.fields)
        super().load(folder, WithPriceStack(env))


if __name__ == "__main__":
    table = compare("foretold-nights", RememberingPPO, rounds=2560, seeds=1, measure_at=[], jobs=1)
    print(table.gap_share.iloc[-1])
