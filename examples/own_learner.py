"""From a learner and a game of your own to a figure, a table with intervals, and a rate."""

from nash_agents import Learner
from nash_bench import compare, plot, rate, summarise
from nash_env import Box, CustomGame


def costs(x):  # three herders share a pasture; x[..., i, 0] is herder i's herd
    herds = x[..., 0]
    return herds**2 * [0.5, 0.75, 1] - herds * (100 - herds.sum(-1, keepdims=True)) ** 0.5


class Mirrored(Learner):
    """Probes both sides of its strategy, and steps down the slope on every second round."""

    def propose(self):
        self.way = self.direction() if self.round % 2 else -self.way
        return self.sets.project(self.mean + 0.5 * self.way)

    def update(self, costs):
        if self.round % 2 == 0:
            self.mean = self.sets.project(self.mean - (costs - self.last) * self.way / self.round)
        self.last = costs


if __name__ == "__main__":
    game = CustomGame(costs, [Box(0, 30)] * 3, name="pasture", vectorized=True)
    marks = [2**k for k in range(11)]
    table = compare(
        game, [Mirrored, "adaptive"], 1024, 10, 0.1, measure_at=marks, measures=["relative_error"]
    )
    print(summarise(table)[["learner", "score", "low", "high"]].to_string(index=False), end="\n\n")
    print(rate(table)[["learner", "rate", "low", "high"]].to_string(index=False))
    plot(table, labels={"__main__:Mirrored": "Mirrored probes"}).figure.savefig("pasture.pdf")
