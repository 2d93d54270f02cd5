"""Train and keep three policies, play each against each, and train a deviator against PPO.

It builds on another example, so run it as a module: python -m examples.cross_play
"""

import pandas as pd
from matplotlib.figure import Figure

from examples.vector_ppo import PPO
from nash_bench import compare, deviation_gain, load_policy
from nash_env import SeatEnv, evaluate, vector_env

GAME = "live-nights"
LEARNERS = {"PPO": PPO, "planner": "planner", "mpc": "mpc"}

if __name__ == "__main__":
    compare(GAME, [*LEARNERS.values()], 640, 1, measure_at=[], out="kept", keep_policies=True)
    policies = {name: load_policy("kept", learner) for name, learner in LEARNERS.items()}

    costs = pd.DataFrame()  # car 0's cost in a mean night, by its policy and the others'
    for others, opponents in policies.items():
        seat = SeatEnv(GAME, opponents=opponents)
        costs[others] = {name: evaluate(seat, policy)["cost"] for name, policy in policies.items()}
    print(costs.to_csv())

    figure = Figure(layout="constrained")
    axes = figure.subplots(subplot_kw={"xlabel": "The other cars play", "ylabel": "Car 0 plays"})
    figure.colorbar(axes.imshow(costs), label="Car 0's cost in a mean night")
    axes.set(xticks=range(3), xticklabels=costs.columns, yticks=range(3), yticklabels=costs.index)
    figure.savefig("cross-play.png")

    gain, error = deviation_gain(GAME, policies["PPO"], agent=0, rounds=10_000)
    exact = evaluate(vector_env(GAME), policies["PPO"], by_agent=True)["agent_gaps"][0]
    print(f"Among PPO, a deviator saves {gain:.4f} ± {error:.4f} of an exact gap of {exact:.4f}")
