"""From a learner and a game of your own to a figure, a table with intervals, and a rate."""

from nash_agents import Learner
from nash_bench import compare, plot, rate, summarise
from nash_env import Box, CustomGame


def costs(x):
    """Return the costs of three herders who share a pasture. x[..., i, 0] is herder i's herd."""
    herds = x[..., 0]
    return herds**2 * [0.5, 0.75, 1] - herds * (100 - herds.sum(-1, keepdims=True)) ** 0.5


class Mirrored(Learner):
    """Probes both sides of its strategy, and steps down the slope on every second round."""

    def propose(self):
        """Return a probe in a new random direction in odd rounds, and its mirror in even ones."""
        self.offset = self.direction() if self.round % 2 else -self.offset
        return self.sets.project(self.mean + 0.5 * self.offset)

    def update(self, costs):
        """Remember `costs`. In even rounds, first step down the slope between the two probes."""
        if self.round % 2 == 0:
            step = (costs - self.last_costs) * self.offset / self.round
            self.mean = self.sets.project(self.mean - step)
        self.last_costs = costs


if __name__ == "__main__":
    game = CustomGame(costs, [Box(0, 30)] * 3, name="pasture", vectorized=True)
    marks = [2**k for k in range(11)]
    table = compare(
        game, [Mirrored, "adaptive"], 1024, 10, 0.1, measure_at=marks, measures=["relative_error"]
    )
    print(summarise(table)[["learner", "score", "low", "high"]].to_string(index=False), end="\n\n")
    print(rate(table)[["learner", "rate", "low", "high"]].to_string(index=False))
    plot(table, labels={"__main__:Mirrored": "Mirrored probes"}).figure.savefig("pasture.pdf")
