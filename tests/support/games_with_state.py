"""Games with state, as a user would write them. The library knows nothing of this file."""

import numpy as np

from nash_env import Box, DynamicGame, Simplex

STEPS = 4


def targets(seed=0):
    """Each of two agents sees a target of its own, and pays for the other's action too.

    The targets are 1 or 3, drawn anew for each step, so a best reply can be written down.
    """
    crowding = 0.5 + 0.1 * seed

    def reset(rng):
        return {"targets": rng.choice([1.0, 3.0], (STEPS, 2))}

    def observe(state, t):
        return state["targets"][:, t, :, None]  # which has no answer after the last step

    def step(state, t, actions):
        own = actions[..., 0]
        return state, (own - state["targets"][:, t]) ** 2 + crowding * own * own[:, ::-1]

    def nash_gap(policy):
        aims = np.array([[1.0, 1.0], [3.0, 3.0]])
        played = policy(aims[..., None])[..., 0]
        best = aims - crowding / 2 * played.mean(0)[::-1]
        return STEPS * ((played - best) ** 2).mean(0)

    return DynamicGame(reset, observe, step, 2, STEPS, Box(0, 4), "targets", nash_gap)


def queues():
    """Three agents split their jobs over two queues, which drain slowly. It has no known gap."""

    def reset(rng):
        return {"queues": np.array([0, 2]), "jobs": rng.integers(1, 4, 3), "open": True}

    def observe(state, t):
        lengths = np.repeat(state["queues"][:, None], 3, 1)
        clock = np.full((len(lengths), 3, 1), t / 4)
        return np.concatenate([lengths, state["jobs"][..., None], clock], -1)

    def step(state, t, actions):
        actions *= state["jobs"][..., None]  # it writes into what it is given
        state["queues"] = state["queues"] / 2 + actions.sum(1)
        return state, (actions * state["queues"][:, None]).sum(-1) - 10

    return DynamicGame(reset, observe, step, 3, 4, Simplex(2), "queues")


GAMES = {"targets": targets, "queues": queues}
