"""One car's seat, played by PPO and by `adaptive`, both scored by `evaluate_policy`."""

import gymnasium
from stable_baselines3 import PPO
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.monitor import Monitor

from nash_agents import make_policies
from nash_agents.sb3 import NashCallback

ROUNDS = 2048
env = Monitor(gymnasium.make("nash_env:nash_env/ChargingSeat-v0"))  # the others play equilibrium

callback = NashCallback(every=512)
ppo = PPO("MlpPolicy", env, gamma=0, n_steps=64, seed=0).learn(ROUNDS, callback=callback)
print("PPO could still save:", [round(record["own_gap"], 2) for record in callback.records])

(policy,) = make_policies("adaptive", env).values()
observation, _ = env.reset(seed=0)
for _ in range(ROUNDS):
    observation, reward, terminated, truncated, _ = env.step(policy.act(observation))
    policy.observe(reward)
    if terminated or truncated:
        observation, _ = env.reset()

for name, model in [("ppo", ppo), ("adaptive", policy)]:
    episode_reward, _ = evaluate_policy(model, env, n_eval_episodes=1)
    print(f"{name}: cost {-episode_reward / 100:.3f} a round")
