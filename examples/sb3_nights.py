"""stable-baselines3's PPO and DQN on nights. In each, one model plays all cars of eight copies."""

from typing import ClassVar

import stable_baselines3

from nash_agents.sb3 import AgentsVecEnv
from nash_bench import Trainer, compare


class PPO(Trainer):
    """The library's PPO, as one model for all cars."""

    env_options: ClassVar = {"num_envs": 8}
    shares_network = True
    algorithm = stable_baselines3.PPO
    settings: ClassVar = {"n_steps": 24, "batch_size": 480, "n_epochs": 4}

    def learn(self, env, seed):
        """Train a new model on the vector `env`, until `compare` stops it."""
        # Any discount would pay a car to put its charging off.
        self.model = self.algorithm(
            "MlpPolicy", AgentsVecEnv(env), 0.001, gamma=1, seed=seed, **self.settings
        )
        self.model.learn(10**9)

    def act(self, observations):
        """Return the model's deterministic actions for `observations` (copies, cars, size)."""
        rows = observations.reshape(-1, observations.shape[-1])
        actions = self.model.predict(rows, deterministic=True)[0]
        return actions.reshape(*observations.shape[:2], *actions.shape[1:])

    def save(self, folder):
        """Write the model to model.zip in `folder`."""
        self.model.save(folder / "model.zip")

    def load(self, folder):
        """Replace the model with the one that `save` wrote to `folder`."""
        self.model = self.algorithm.load(folder / "model.zip")


class DQN(PPO):
    """The library's DQN, on discrete actions, as one model for all cars."""

    env_options = PPO.env_options | {"actions": "discrete"}
    algorithm = stable_baselines3.DQN
    settings: ClassVar = {
        "batch_size": 256,
        "buffer_size": 100_000,
        "train_freq": 1,
        "gradient_steps": 2,
        "target_update_interval": 4000,
        "exploration_initial_eps": 0.2,  # constant, since training has no known end
        "exploration_final_eps": 0.2,
    }


if __name__ == "__main__":
    table = compare("nights", [PPO, DQN, "flat"], rounds=240, seeds=1, jobs=1)
    last = table.groupby("learner").tail(1)
    print(last.to_csv(columns=["learner", "round", "gap_share"], index=False))
