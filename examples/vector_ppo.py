"""PPO in one file, on many copies at once, with one network for all cars. Copy it to start.

nash-env compare --game nights --learners examples.vector_ppo:PPO,flat --rounds 5000 --seeds 2
"""

import itertools

import numpy as np
import torch
from torch import nn

from nash_bench import Trainer, compare


def network(inputs, outputs, width, last_gain):
    """Return a new tanh network with two hidden layers of `width`, and orthogonal weights."""
    layers = [nn.Linear(inputs, width), nn.Linear(width, width), nn.Linear(width, outputs)]
    for layer, gain in zip(layers, (2**0.5, 2**0.5, last_gain), strict=True):
        nn.init.orthogonal_(layer.weight, gain)
        nn.init.zeros_(layer.bias)
    return nn.Sequential(layers[0], nn.Tanh(), layers[1], nn.Tanh(), layers[2])


class PPO(Trainer):
    shares_network = True
    knows = "hyperparameters"

    def __init__(
        self, num_envs=64, learning_rate=0.003, epochs=4, minibatches=8, clip=0.2, width=64
    ):
        """Store the hyperparameters, and ask `compare` for a vector of `num_envs` copies."""
        # One network can tell the cars apart only if each is shown its own number.
        self.env_options = {"num_envs": num_envs, "observation": ["number"]}
        self.learning_rate = learning_rate
        self.epochs = epochs
        self.minibatches = minibatches
        self.clip = clip
        self.width = width

    def learn(self, env, seed):
        """Train a new `self.actor` on the vector `env`, until `compare` stops the loop."""
        torch.manual_seed(seed)
        inputs, outputs = env.observation_space.shape[-1], env.action_space.shape[-1]
        # On nights, an update takes one whole night. In a repeated game no action changes what
        # comes next, so nothing is discounted into it, and any few rounds will do.
        period = env.unwrapped.fields.get("period")
        steps, gamma, gae_lambda = (period.stop - period.start, 1.0, 0.9) if period else (2, 0, 0)
        self.actor = network(inputs, outputs, self.width, last_gain=0.01)
        critic = network(inputs, 1, self.width, last_gain=1.0)
        log_std = nn.Parameter(torch.full((outputs,), -0.7))
        weights = [*self.actor.parameters(), *critic.parameters(), log_std]
        optimiser = torch.optim.Adam(weights, self.learning_rate, eps=1e-5, fused=True)

        def policy(observations):
            """Return the Gaussian distribution of actions for `observations`."""
            return torch.distributions.Normal(self.actor(observations), log_std.exp(), False)

        current = torch.from_numpy(env.reset(seed=seed)[0])
        reward_scale = None
        for update in itertools.count(1):  # `compare` ends this loop when the budget is spent
            # Play. Every tensor is (steps, copies, cars, ...).
            rollout = []
            for _ in range(steps):
                with torch.no_grad():
                    actions = (gaussian := policy(current)).sample()
                    log_p = gaussian.log_prob(actions).sum(-1)
                following, rewards, terminated, _, _ = env.step(actions.numpy())
                alive = torch.from_numpy(~terminated)[:, None]
                rollout.append((current, actions, log_p, torch.from_numpy(rewards).float(), alive))
                current = torch.from_numpy(following)
            columns = zip(*rollout, strict=True)
            observations, actions, log_p, rewards, alive = map(torch.stack, columns)

            # Generalised advantages, in units of the first rewards' spread.
            reward_scale = reward_scale or float(rewards.std()) or 1.0
            with torch.no_grad():
                values = critic(torch.cat([observations, current[None]]))[..., 0]
            advantages = rewards / reward_scale + gamma * alive * values[1:] - values[:-1]
            for t in reversed(range(steps - 1)):
                advantages[t] += gamma * gae_lambda * alive[t] * advantages[t + 1]
            returns = advantages + values[:-1]

            # The clipped objective, in minibatches, at a rate that decays.
            optimiser.param_groups[0]["lr"] = self.learning_rate / (1 + update / 30)
            batch = [x.flatten(0, 2) for x in (observations, actions, log_p, advantages, returns)]
            for _ in range(self.epochs):
                for rows in torch.randperm(len(batch[0])).chunk(self.minibatches):
                    observed, action, old_log_p, advantage, target = (x[rows] for x in batch)
                    spread = advantage.std(correction=0) + 1e-8
                    advantage = (advantage - advantage.mean()) / spread
                    ratio = (policy(observed).log_prob(action).sum(-1) - old_log_p).exp()
                    clipped = ratio.clamp(1 - self.clip, 1 + self.clip)
                    gain = torch.minimum(ratio * advantage, clipped * advantage).mean()
                    error = (critic(observed)[:, 0] - target).square().mean()
                    optimiser.zero_grad()
                    (0.5 * error - gain).backward()
                    nn.utils.clip_grad_norm_(weights, 0.5)
                    optimiser.step()

    @torch.no_grad()
    def act(self, observations):
        """Return the mean actions, clipped to [-1, 1], for `observations` (copies, cars, size)."""
        return np.clip(self.actor(torch.from_numpy(observations)).numpy(), -1, 1)

    def save(self, folder):
        """Write the actor's weights into `folder`, for compare(keep_policies=True)."""
        torch.save(self.actor.state_dict(), folder / "actor.pt")

    def load(self, folder, env):
        """Rebuild the actor for the spaces of `env`, with the weights saved in `folder`."""
        inputs, outputs = env.observation_space.shape[-1], env.action_space.shape[-1]
        self.actor = network(inputs, outputs, self.width, last_gain=0.01)
        self.actor.load_state_dict(torch.load(folder / "actor.pt"))


if __name__ == "__main__":
    table = compare("paper", [PPO, "flat"], rounds=10_000, seeds=1, jobs=1)
    last = table.groupby("learner").tail(1)
    print(last.to_csv(columns=["learner", "saw", "round", "nash_gap"], index=False))
