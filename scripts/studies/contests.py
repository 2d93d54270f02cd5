"""The published contests: for each, one game, one length, and rivals that were tuned for it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from nash_bench import load_sweep
from nash_bench.tuning.records import SWEEP_FILE
from nash_bench.tuning.session import Request, Session
from nash_bench.tuning.spaces import PUBLISHED

SEEDS = 10
OURS = ("adaptive", "orthogonal")
RIVALS = (*PUBLISHED, "ippo", "ia2c")


@dataclass(frozen=True)
class Contest:
    """`tuned_as` names the contest whose settings it reuses, at another size of the same game."""

    name: str
    game: str
    rounds: int
    cost_noise: float = 0.0
    agents: int | None = None
    tuned_as: str | None = None
    ours: tuple[str, ...] = OURS
    rivals: tuple[str, ...] = RIVALS

    def tune(self, winners: Path, jobs: int | None) -> None:
        if self.tuned_as is None:
            out = winners / self.name
            request = Request(
                self.rivals, self.game, out, None, self.rounds, self.cost_noise, jobs=jobs
            )
            for name, found in Session(request, ours=False).run():
                print(f"{self.name}, {name}: {getattr(found, 'score', found)}", flush=True)

    def arguments(self, winners: Path) -> dict[str, Any]:
        """Those of `compare`. A rival for which no setting could finish is left out."""
        options = load_sweep(winners / (self.tuned_as or self.name) / SWEEP_FILE)["options"]
        return {
            "game": self.game,
            "learners": [*self.ours, *options, "flat"],
            "rounds": self.rounds,
            "seeds": SEEDS,
            "cost_noise": self.cost_noise,
            "agents": self.agents,
            "options": options,
        }


_SMALL = (
    "cournot", "linear-cournot", "capacity-cournot", "kelly", "bilinear", "pseudo-monotone",
    "continuum",
)  # fmt: skip
#: By the section of the results page that shows them.
CONTESTS = {
    "paper-10": [Contest("paper", "paper", 4000), Contest("paper-noise", "paper", 2000, 0.1)],
    "paper-100": [
        Contest("paper-100", "paper", 4000, agents=100, tuned_as="paper"),
        Contest("paper-100-noise", "paper", 2000, 0.1, agents=100, tuned_as="paper-noise"),
    ],
    "fleet": [Contest("fleet", "fleet", 4000), Contest("fleet-noise", "fleet", 2000, 0.01)],
    "games": [Contest(game, game, 1000) for game in _SMALL],
    "moving": [
        Contest("jump", "jump", 4000),
        Contest("drift", "drift", 4000),
        # The published learners observe nothing, so one of them stands for all.
        Contest(
            "announced",
            "announced",
            10_000,
            ours=(*OURS, "responsive"),
            rivals=("two-point", "ippo", "ia2c"),
        ),
    ],
    "limits": [
        Contest("river-basin", "river-basin", 10_000),  # its tolls take thousands to settle
        Contest("limited-fleet", "limited-fleet", 3000),
    ],
}
