"""BenchMARL's IPPO and MAPPO. In each, all cars share one policy network."""

import tempfile
from dataclasses import replace
from typing import ClassVar

import torch
from benchmarl.algorithms import IppoConfig, MappoConfig
from benchmarl.environments import PettingZooClass
from benchmarl.experiment import Experiment, ExperimentConfig
from benchmarl.models import MlpConfig
from tensordict import TensorDict
from torchrl.data import Composite
from torchrl.envs import ExplorationType, set_exploration_type

import nash_env
from nash_agents.torchrl import AgentsTorchEnv
from nash_bench import Trainer, compare

COPIES = 5
SETTINGS = replace(
    ExperimentConfig.get_from_yaml(),
    share_policy_params=True,
    gamma=0,
    lr=0.02,
    max_n_frames=10**9,
    on_policy_collected_frames_per_batch=50,
    on_policy_minibatch_size=50,
    on_policy_n_minibatch_iters=4,
    on_policy_n_envs_per_worker=COPIES,
    evaluation=False,  # its episodes would be paid for from the budget
    loggers=[],  # the default logs to wandb
    create_json=False,
)


class Task(PettingZooClass):
    """The vector environment `env` as a BenchMARL task."""

    def __init__(self, env):
        super().__init__("nash_env", {"max_cycles": env.max_cycles})
        self.env = env
        self.centralised = env.options.flat_state

    def get_env_fun(self, num_envs, continuous_actions, seed, device):
        """Return a function that wraps this task's `env` for TorchRL. The arguments are unused."""
        return lambda: AgentsTorchEnv(self.env, state=self.centralised)

    def supports_continuous_actions(self):
        return True

    def observation_spec(self, env):
        """Return the spec of the agents' observations in one copy, as BenchMARL wants it."""
        return Composite(agents=env.observation_spec_unbatched["agents"])

    def state_spec(self, env):
        """Return the spec of one copy's state for a centralised critic, and otherwise None."""
        return (
            Composite(state=env.observation_spec_unbatched["state"]) if self.centralised else None
        )

    def action_spec(self, env):
        """Return the spec of the agents' actions in one copy."""
        return env.full_action_spec_unbatched


class IPPO(Trainer):
    """BenchMARL's independent PPO, whose critics each see one car's observation."""

    # A shared network can only tell the cars apart if each is shown its number. And on
    # rewards that are not scaled, it learns far more slowly.
    env_options: ClassVar = {
        "num_envs": COPIES,
        "observation": ["number"],
        "reward_memory": 100,
        "max_cycles": 10,
    }
    shares_network = True
    algorithm = IppoConfig

    def learn(self, env, seed):
        """Run a BenchMARL experiment on the vector `env`, until `compare` stops it."""
        network = replace(MlpConfig.get_from_yaml(), num_cells=[])
        algorithm = replace(self.algorithm.get_from_yaml(), share_param_critic=False)
        with tempfile.TemporaryDirectory() as folder:
            settings = replace(SETTINGS, save_folder=folder)
            self.experiment = Experiment(Task(env), algorithm, network, seed, settings)
            self.experiment.run()

    @torch.no_grad()
    def act(self, observations):
        """Return the deterministic actions for `observations` (copies, cars, size)."""
        inputs = torch.as_tensor(observations)
        agents = TensorDict(observation=inputs, batch_size=inputs.shape[:2])
        batch = TensorDict(agents=agents, batch_size=len(inputs))
        with set_exploration_type(ExplorationType.DETERMINISTIC):
            return self.experiment.policy(batch)["agents", "action"].numpy()


class MAPPO(IPPO):
    """BenchMARL's multi-agent PPO, whose critics see the state of the whole game."""

    env_options = IPPO.env_options | {"flat_state": True}  # the critic needs a flat state
    algorithm = MappoConfig


if __name__ == "__main__":
    table = compare(nash_env.paper_game(4, seed=0), [IPPO, MAPPO], rounds=2000, seeds=1, jobs=1)
    last = table.groupby("learner").tail(1)
    print(last.to_csv(columns=["learner", "saw", "round", "nash_gap"], index=False))
