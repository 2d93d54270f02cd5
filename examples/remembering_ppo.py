"""The single-file PPO with a memory: it stacks the live prices that it has seen tonight.

python -m examples.remembering_ppo
"""

import numpy as np
from gymnasium.spaces import Box
from gymnasium.wrappers.vector import TransformObservation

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


class RememberingPPO(PPO):
    def learn(self, env, seed):
        fields = env.unwrapped.fields
        self.scoring_stack = PriceStack(fields)  # scoring must leave the training's stack alone
        stack = PriceStack(fields)
        space = Box(-np.inf, np.inf, stack(env.reset(seed=seed)[0]).shape)
        super().learn(TransformObservation(env, stack, space), seed)

    def act(self, observations):
        return super().act(self.scoring_stack(observations))


if __name__ == "__main__":
    options = {"forgetful": {"learner": PPO}, "remembering": {"learner": RememberingPPO}}
    table = compare("foretold-nights", list(options), 10_000, 1, options=options, measure_at=[])
    print(table.groupby("learner").gap_share.last().to_csv())
