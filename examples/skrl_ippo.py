"""skrl's IPPO, with a network for each car."""

import torch
from skrl.envs.wrappers.torch.pettingzoo_envs import PettingZooWrapper
from skrl.memories.torch import RandomMemory
from skrl.multi_agents.torch.ippo import IPPO
from skrl.trainers.torch import SequentialTrainer
from skrl.utils import set_seed
from skrl.utils.model_instantiators.torch import deterministic_model, gaussian_model

import nash_env
from nash_bench import Trainer, compare


class Stateless(PettingZooWrapper):
    """Hides the state. skrl reads it even for IPPO, which `compare` would mark as centralised."""

    def state(self):
        """Return None for each agent, in place of the game's state."""
        return dict.fromkeys(self.possible_agents)


def make_models(env, agent):
    """Return new linear "policy" and "value" models for the agent named `agent` in `env`."""
    shared = {
        "observation_space": env.observation_space(agent),
        "action_space": env.action_space(agent),
        "network": [{"name": "net", "input": "OBSERVATIONS", "layers": [], "activations": []}],
    }
    # Without tanh, a mean can leave [-1, 1], where the cost no longer tells it the way back.
    return {
        "policy": gaussian_model(**shared, output="tanh(ACTIONS)", initial_log_std=-1),
        "value": deterministic_model(**shared, output="ONE"),
    }


class SkrlIPPO(Trainer):
    """skrl's independent PPO, as a trainer for `compare`."""

    def learn(self, env, seed):
        """Train a new model for each agent of the parallel `env`, until `compare` stops it."""
        set_seed(seed)
        agents = env.possible_agents
        env = Stateless(env)
        settings = {"rollouts": 32, "learning_epochs": 4, "mini_batches": 1}
        settings |= {"discount_factor": 0, "learning_rate": 0.01, "grad_norm_clip": 0}
        settings["experiment"] = {"write_interval": 0, "checkpoint_interval": 0}
        # skrl refuses the default of these settings, {}, because it names no agent.
        for part in ("observation", "state", "value"):
            settings[f"{part}_preprocessor_kwargs"] = {agent: {} for agent in agents}
        settings["learning_rate_scheduler_kwargs"] = {agent: {} for agent in agents}
        self.team = IPPO(
            possible_agents=agents,
            models={agent: make_models(env, agent) for agent in agents},
            memories={agent: RandomMemory(memory_size=settings["rollouts"]) for agent in agents},
            observation_spaces=env.observation_spaces,
            state_spaces=dict.fromkeys(agents),
            action_spaces=env.action_spaces,
            cfg=settings,
        )
        loop = {"timesteps": 10**9, "headless": True, "disable_progressbar": True}
        loop["close_environment_at_exit"] = False
        SequentialTrainer(env=env, agents=self.team, cfg=loop).train()

    @torch.no_grad()
    def act(self, observations):
        """Return each agent's mean action for its entry of `observations`, as a dict by agent."""
        actions = {}
        for agent, policy in self.team.policies.items():
            batch = torch.as_tensor(observations[agent], device=policy.device)[None]
            # compute() gives the mean, and unlike act() leaves the step in progress as it is.
            actions[agent] = policy.compute({"observations": batch})[0][0].cpu().numpy()
        return actions


if __name__ == "__main__":
    table = compare(nash_env.paper_game(4, seed=0), SkrlIPPO, rounds=2000, seeds=1, jobs=1)
    print(table.tail(1).to_csv(columns=["learner", "saw", "round", "nash_gap"], index=False))
