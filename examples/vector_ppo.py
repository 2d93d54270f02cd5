"""Build on the shared PPO, which trains one network for all cars on many copies at once.

To change more than a method, copy its file, scripts/nash_bench/trainers/shared_ppo.py.
nash-env compare --game nights --learners examples.vector_ppo:PPO,flat --rounds 5000 --seeds 2
"""

from nash_bench import compare
from nash_bench.trainers.shared_ppo import SharedPPO


class PPO(SharedPPO):
    """The shared PPO as a class of your own, whose methods you can override."""


if __name__ == "__main__":
    table = compare("paper", [PPO, "flat"], rounds=10_000, seeds=1, jobs=1)
    last = table.groupby("learner").tail(1)
    print(last.to_csv(columns=["learner", "saw", "round", "nash_gap"], index=False))
