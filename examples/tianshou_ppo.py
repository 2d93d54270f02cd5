"""Tianshou's PPO, one for each car, on the environment in which agents take turns."""

from typing import ClassVar

import numpy as np
import torch
from tianshou.algorithm import PPO
from tianshou.algorithm.modelfree.reinforce import ProbabilisticActorPolicy
from tianshou.algorithm.multiagent.marl import MultiAgentOnPolicyAlgorithm
from tianshou.algorithm.optim import AdamOptimizerFactory
from tianshou.data import Collector, VectorReplayBuffer
from tianshou.env import DummyVectorEnv, PettingZooEnv
from tianshou.utils.net.common import Net
from tianshou.utils.net.continuous import ContinuousActorProbabilistic, ContinuousCritic
from tianshou.utils.torch_utils import policy_within_training_step
from torch.distributions import Independent, Normal

import nash_env
from nash_bench import Trainer, compare


def make_ppo(observation_space, action_space):
    """Return a new PPO with a linear actor and critic, for one agent with these spaces."""
    actor = ContinuousActorProbabilistic(
        preprocess_net=Net(state_shape=observation_space.shape), action_shape=action_space.shape
    )
    torch.nn.init.constant_(actor.sigma_param, -1)
    policy = ProbabilisticActorPolicy(
        actor=actor,
        dist_fn=lambda moments: Independent(Normal(*moments), 1),
        action_space=action_space,
        action_scaling=False,
    )
    critic = ContinuousCritic(preprocess_net=Net(state_shape=observation_space.shape))
    return PPO(policy=policy, critic=critic, optim=AdamOptimizerFactory(0.02), gamma=0, ent_coef=0)


class TianshouPPO(Trainer):
    """Tianshou's PPO for each agent, as a trainer for `compare`."""

    env_options: ClassVar = {"max_cycles": 10**9}  # Tianshou logs a warning at each episode's end

    def learn(self, env, seed):
        """Train a new PPO for each agent of the parallel `env`, until `compare` stops it."""
        torch.manual_seed(seed)
        np.random.seed(seed)  # noqa: NPY002 (Tianshou shuffles with the global generator)
        # Tianshou credits each agent with its own turn's reward. By default only the last is paid.
        turns = PettingZooEnv(nash_env.env(env, pay_each_turn=True))
        self.ppos = {a: make_ppo(turns.observation_space, turns.action_space) for a in turns.agents}
        team = MultiAgentOnPolicyAlgorithm(algorithms=list(self.ppos.values()), env=turns)
        steps = 32 * len(turns.agents)
        collector = Collector(team, DummyVectorEnv([lambda: turns]), VectorReplayBuffer(steps, 1))
        collector.reset()
        with policy_within_training_step(team.policy):
            while True:
                collector.collect(n_step=steps)
                team.update(collector.buffer, batch_size=None, repeat=4)
                collector.reset_buffer()

    @torch.no_grad()
    def act(self, observations):
        """Return each agent's mean action for its entry of `observations`, as a dict by agent."""
        actions = {}
        for agent, observation in observations.items():
            (mean, _), _ = self.ppos[agent].policy.actor(observation[None])
            actions[agent] = mean[0].numpy()
        return actions


if __name__ == "__main__":
    table = compare(nash_env.paper_game(4, seed=0), TianshouPPO, rounds=1000, seeds=1, jobs=1)
    print(table.tail(1).to_csv(columns=["learner", "saw", "round", "nash_gap"], index=False))
