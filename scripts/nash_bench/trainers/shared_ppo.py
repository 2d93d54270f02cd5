"""The learner `shared-ppo`: PPO on many copies of a game at once, with one network for all agents.

All of PPO is in this file, so copy it to start an algorithm of your own.
"""

import itertools
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn
from torch.distributions import Normal

from nash_bench.sweeps.trainer import Trainer
from nash_bench.trainers.price_memory import PriceMemory
from nash_env import InputError
from nash_env.numerics.arrays import as_amount, as_count, as_finite

#: In a repeated game no action changes what comes next, so an update may follow any few rounds.
_ROUNDS_PER_UPDATE = 2
_VALUE_LOSS_WEIGHT = 0.5
_MAX_GRADIENT_NORM = 0.5


class Rollout(NamedTuple):
    """The steps played between two updates. Each tensor is (steps, copies, agents, ...).

    Attributes:
        inputs: the network's inputs: the observations, with any remembered prices.
        actions, log_probabilities, rewards: what was played, how likely it was, and what it paid.
        continues: whether the episode went on after the step, (steps, copies, 1).
    """

    inputs: Tensor
    actions: Tensor
    log_probabilities: Tensor
    rewards: Tensor
    continues: Tensor


def make_network(n_inputs: int, n_outputs: int, width: int, last_gain: float) -> nn.Sequential:
    """Return a new tanh network with two hidden layers of `width`, and orthogonal weights.

    `last_gain` scales the first weights of the output layer.
    """
    layers = [nn.Linear(n_inputs, width), nn.Linear(width, width), nn.Linear(width, n_outputs)]
    for layer, gain in zip(layers, (2**0.5, 2**0.5, last_gain), strict=True):
        nn.init.orthogonal_(layer.weight, gain)
        nn.init.zeros_(layer.bias)
    return nn.Sequential(layers[0], nn.Tanh(), layers[1], nn.Tanh(), layers[2])


@dataclass(eq=False)
class SharedPPO(Trainer):
    """PPO (Schulman et al. 2017), with one network that all agents share and train.

    Each agent is shown its own number, so that the network can tell the agents apart. In a game
    with state, each update follows one whole episode in every copy, and nothing is discounted.

    Attributes:
        num_envs: the number of copies. They share the budget, so fewer copies give more updates.
        learning_rate: Adam's rate, which is divided by 1 + updates/`learning_rate_halves`.
        epochs, minibatches: how often an update goes through its steps, and in how many parts.
        clip: how far from 1 the ratio of an action's new and old probability may gain anything.
        width: the size of each of the two hidden layers.
        gae_lambda: the λ of generalised advantage estimation, in a game with state.
        log_std_init: the logarithm of the actions' first standard deviation.
        memory: whether to remember tonight's live prices, in a game that does not show them again.
    """

    num_envs: int = 64
    learning_rate: float = 0.003
    epochs: int = 4
    minibatches: int = 8
    clip: float = 0.2
    width: int = 64
    gae_lambda: float = 0.9
    log_std_init: float = -0.7
    learning_rate_halves: float = 30.0
    memory: bool = True

    shares_network = True
    knows = "hyperparameters"

    def __post_init__(self) -> None:
        """Check the hyperparameters, and ask `compare` for a vector of `num_envs` copies."""
        for name in ("num_envs", "epochs", "minibatches", "width"):
            as_count(getattr(self, name), name)
        for name in ("learning_rate", "learning_rate_halves", "clip"):
            as_amount(getattr(self, name), name, positive=True)
        if as_amount(self.gae_lambda, "gae_lambda") > 1:
            raise InputError(f"gae_lambda must be from 0 to 1, not {self.gae_lambda}.")
        if as_finite(self.log_std_init, "log_std_init").ndim:
            raise InputError(f"log_std_init must be one number, not {self.log_std_init!r}.")
        if not isinstance(self.memory, bool):
            raise InputError(f"memory must be true or false, not {self.memory!r}.")
        self.env_options = {"num_envs": self.num_envs, "observation": ["number"]}

    @staticmethod
    def search_space(trial: Any) -> dict[str, Any]:
        """Draw and return one candidate's options from an Optuna `trial`, for `nash-env tune`."""
        return {
            "num_envs": 2 ** trial.suggest_int("log2 num_envs", 2, 5),
            "learning_rate": round(trial.suggest_float("learning_rate", 5e-4, 0.01, log=True), 5),
            "gae_lambda": round(trial.suggest_float("gae_lambda", 0.7, 1.0), 3),
            "log_std_init": round(trial.suggest_float("log_std_init", -1.5, 0.0), 3),
        }

    def _make_actor(self, env: Any) -> None:
        """Set `self.actor` to a new network for `env`, and give `act` an empty price memory."""
        self._scoring_memory = PriceMemory(env.unwrapped.fields, self.memory)
        self._n_inputs = env.observation_space.shape[-1] + self._scoring_memory.size
        n_outputs = env.action_space.shape[-1]
        self.actor = make_network(self._n_inputs, n_outputs, self.width, last_gain=0.01)

    def _policy(self, inputs: Tensor) -> Normal:
        """Return the Gaussian distribution of the actions for the network's `inputs`."""
        return Normal(self.actor(inputs), self._log_std.exp(), validate_args=False)

    def learn(self, env: Any, seed: int) -> None:
        """Train a new `self.actor` from `seed` on the vector `env`, until `compare` stops it."""
        torch.manual_seed(seed)
        self._make_actor(env)
        self._critic = make_network(self._n_inputs, 1, self.width, last_gain=1.0)
        n_outputs = env.action_space.shape[-1]
        self._log_std = nn.Parameter(torch.full((n_outputs,), float(self.log_std_init)))
        self._weights = [*self.actor.parameters(), *self._critic.parameters(), self._log_std]
        optimiser = torch.optim.Adam(self._weights, self.learning_rate, eps=1e-5, fused=True)

        view = env.unwrapped.world.view  # It says whether the game has state, and how many steps.
        steps = view.steps if view.has_state else _ROUNDS_PER_UPDATE
        gamma = 1.0 if view.has_state else 0.0
        # `act` is called in the middle of training, so training needs a memory of its own.
        memory = PriceMemory(env.unwrapped.fields, self.memory)
        inputs = torch.from_numpy(memory.extend(env.reset(seed=seed)[0]))
        reward_scale = None

        for update in itertools.count(1):
            rollout, inputs = self._play(env, memory, inputs, steps)
            # All rewards are counted in units of the spread of the first ones.
            reward_scale = reward_scale or float(rollout.rewards.std()) or 1.0
            advantages, returns = self._estimate_advantages(rollout, inputs, reward_scale, gamma)
            slowdown = 1 + update / self.learning_rate_halves
            optimiser.param_groups[0]["lr"] = self.learning_rate / slowdown
            self._update(optimiser, rollout, advantages, returns)

    @torch.no_grad()
    def _play(
        self, env: Any, memory: PriceMemory, inputs: Tensor, steps: int
    ) -> tuple[Rollout, Tensor]:
        """Play `steps` steps of `env` with random actions from the policy, starting at `inputs`.

        Return the steps, and the network's inputs for the step after them. Every new observation
        goes through `memory`.
        """
        played = []
        for _ in range(steps):
            gaussian = self._policy(inputs)
            actions = gaussian.sample()  # type: ignore[no-untyped-call]
            log_probabilities = gaussian.log_prob(actions).sum(-1)  # type: ignore[no-untyped-call]
            observations, rewards, terminated, _, _ = env.step(actions.numpy())
            rewards = torch.from_numpy(rewards).float()
            continues = torch.from_numpy(~terminated)[:, None]
            played.append((inputs, actions, log_probabilities, rewards, continues))
            inputs = torch.from_numpy(memory.extend(observations))
        return Rollout(*map(torch.stack, zip(*played, strict=True))), inputs

    @torch.no_grad()
    def _estimate_advantages(
        self, rollout: Rollout, next_inputs: Tensor, reward_scale: float, gamma: float
    ) -> tuple[Tensor, Tensor]:
        """Return the generalised advantages and the returns of `rollout`, (steps, copies, agents).

        `next_inputs` follow its last step. Rewards are divided by `reward_scale`, and `gamma` is
        the discount.
        """
        values = self._critic(torch.cat([rollout.inputs, next_inputs[None]]))[..., 0]
        discounts = gamma * rollout.continues
        advantages = rollout.rewards / reward_scale + discounts * values[1:] - values[:-1]
        for step in reversed(range(len(advantages) - 1)):
            advantages[step] += self.gae_lambda * discounts[step] * advantages[step + 1]
        return advantages, advantages + values[:-1]

    def _update(
        self, optimiser: torch.optim.Adam, rollout: Rollout, advantages: Tensor, returns: Tensor
    ) -> None:
        """Improve the actor and the critic on `rollout`, by steps of `optimiser` on minibatches.

        The actor climbs PPO's clipped objective for these `advantages`, and the critic fits the
        `returns`. Both are (steps, copies, agents).
        """
        columns = rollout.inputs, rollout.actions, rollout.log_probabilities, advantages, returns
        batch = [column.flatten(0, 2) for column in columns]  # a row for each step, copy and agent
        for _ in range(self.epochs):
            for rows in torch.randperm(len(batch[0])).chunk(self.minibatches):
                inputs, actions, old_log_p, advantage, target = (column[rows] for column in batch)
                advantage = (advantage - advantage.mean()) / (advantage.std(correction=0) + 1e-8)
                log_p = self._policy(inputs).log_prob(actions).sum(-1)  # type: ignore[no-untyped-call]
                ratio = (log_p - old_log_p).exp()
                clipped_ratio = ratio.clamp(1 - self.clip, 1 + self.clip)
                gain = torch.minimum(ratio * advantage, clipped_ratio * advantage).mean()
                value_loss = (self._critic(inputs)[:, 0] - target).square().mean()

                optimiser.zero_grad()
                (_VALUE_LOSS_WEIGHT * value_loss - gain).backward()
                nn.utils.clip_grad_norm_(self._weights, _MAX_GRADIENT_NORM)
                optimiser.step()

    @torch.no_grad()
    def act(self, observations: NDArray[np.float32]) -> NDArray[np.float32]:
        """Return the mean actions, cut to [-1, 1], for `observations` (copies, agents, size)."""
        inputs = torch.from_numpy(self._scoring_memory.extend(observations))
        actions: NDArray[np.float32] = np.clip(self.actor(inputs).numpy(), -1, 1)
        return actions

    def save(self, folder: Path) -> None:
        """Write the actor's weights into `folder`, for `compare(keep_policies=True)`."""
        torch.save(self.actor.state_dict(), folder / "actor.pt")

    def load(self, folder: Path, env: Any) -> None:
        """Rebuild the actor for the spaces of `env`, with the weights saved in `folder`."""
        self._make_actor(env)
        self.actor.load_state_dict(torch.load(folder / "actor.pt", weights_only=True))
