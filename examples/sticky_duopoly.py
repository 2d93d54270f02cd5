"""A game of your own with state: two firms choose outputs, and the price follows them slowly."""

import numpy as np

import nash_bench
import nash_env

STEPS = 10


def reset(rng):
    """Return an episode's first state, drawn from `rng`: the price, and each step's demand."""
    return {"price": rng.uniform(2, 8), "demand": rng.normal(10, 0.5, STEPS)}


def observe(state, t):
    """Return the price and the time as both firms' observations: (copies, 2 firms, 2 numbers)."""
    observation = np.column_stack([state["price"], np.full(len(state["price"]), t / STEPS)])
    return np.stack([observation, observation], axis=1)


def step(state, t, actions):
    """Sell the outputs `actions` at the current price. Return the next state, and the costs."""
    outputs = actions[..., 0]
    price = state["price"]
    profits = (price[:, None] - 1) * outputs - outputs**2
    clearing = state["demand"][:, t] - 2 * outputs.sum(axis=1)
    # The price moves a third of the way to where the market clears.
    return state | {"price": price + (clearing - price) / 3}, -profits


duopoly = nash_env.DynamicGame(
    reset, observe, step, n_agents=2, steps=STEPS, action_set=nash_env.Box(0, 5), name="duopoly"
)

if __name__ == "__main__":
    table = nash_bench.compare(duopoly, ["ippo", "flat"], rounds=1000, seeds=3)
    print(nash_bench.summarise(table)[["learner", "measure", "score"]].to_csv(index=False))
