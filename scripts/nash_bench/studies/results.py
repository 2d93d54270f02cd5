"""Every published table and figure, written into the docs. `make results` runs this.

Each sweep is kept in its own folder, so an interrupted run goes on where it stopped.
"""

import math
import shutil
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

import nash_env
from nash_agents import LEARNERS
from nash_agents.learners.baselines import is_rl
from nash_bench import RunFailedWarning, compare, load_sweep
from nash_bench.report import ranking_figures, ranking_tables
from nash_bench.report.doc_blocks import replace_block
from nash_bench.report.styles import styles
from nash_bench.report.text_table import Table
from nash_bench.results.folder import Folder
from nash_bench.results.ranking import Ranking, Standing, figure, rank, span
from nash_bench.studies import fidelity, paper
from nash_bench.sweeps.sweep import Options
from nash_bench.tuning.records import SWEEP_FILE
from nash_env.errors import chosen
from nash_env.system.storage import write_atomically

_PLAIN = [name for name, recipe in LEARNERS.items() if not is_rl(recipe.rule)]
_BEST_RL, _HEAVY_RL = ["ppo", "a2c"], ["sac-default", "td3-default"]
_OTHER_RL = [
    name
    for name in LEARNERS
    if name not in _PLAIN + _BEST_RL + _HEAVY_RL and not LEARNERS[name].rule.batches
]
#: Each group's folder and learners, and its rounds below N = 100 and from there up.
_RL_BUDGETS = (
    ("best-rl", _BEST_RL, 1000, 1000),
    ("rl", _OTHER_RL, 1000, 120),
    ("heavy-rl", _HEAVY_RL, 200, 105),
)
_OTHER_GAMES = [
    "cournot",
    "linear-cournot",
    "capacity-cournot",
    "kelly",
    "bilinear",
    "pseudo-monotone",
    "continuum",
]
_SHOWN_ROUNDS = (100, 1000)
_WORK = Path("results/published")


def rescaled(scale: float, offset: float, seed: int = 0) -> nash_env.Game:
    """The paper's game with every cost in other units."""
    game = nash_env.paper_game(10, seed)
    return nash_env.CustomGame(
        lambda x: scale * game.price(x) + offset,
        game.action_sets,
        lambda x: scale * game.game_map(x),
        name=f"costs × {scale:g} + {offset:g}",
        quadratic=True,
    )


@dataclass(frozen=True)
class Publisher:
    """Runs sweeps under `work`, and writes what they show under `docs`."""

    work: Path
    docs: Path
    jobs: int | None

    def sweep(
        self, name: str, game: Any, learners: Sequence[str], rounds: int, seeds: int, **more: Any
    ) -> list[Ranking]:
        print(f"{name}: {', '.join(learners)}", flush=True)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RunFailedWarning)  # failures are shown in the tables
            compare(game, learners, rounds, seeds, jobs=self.jobs, out=self.work / name, **more)
        folder = Folder.read(self.work / name)
        return rank(folder.settings, folder.runs())

    def write(self, page: str, block: str, *found: Table) -> None:
        replace_block(self.docs / page, block, "\n".join(table.markdown() for table in found))

    def headline(self) -> None:
        names = ["adaptive", "orthogonal", "ppo", "a2c", "residual", "cala-tuned", "cala"]
        (ranking,) = self.sweep("headline", "paper", names, 1000, 20)
        plot = ranking_figures.convergence(ranking, "relative_error", styles(names))
        write_atomically(self.docs / "figures/headline.png", plot.files()["png"])
        table = ranking_tables.ranked(ranking).without("Seconds", "Must know", "Runs")
        replace_block(self.docs.parent / "README.md", "headline", table.markdown())

    def charging(
        self, block: str, game: str, agents: int, noise: float, options: Options | None = None
    ) -> None:
        """Every learner, with and without noise. RL is slow, and so gets fewer rounds."""
        run = partial(self.sweep, game=game, agents=agents, cost_noise=[0.0, noise])
        groups = [run(f"{block}-plain", learners=_PLAIN, rounds=10_000, seeds=20, options=options)]
        for kind, learners, few_agents, many_agents in _RL_BUDGETS:
            rounds = few_agents if agents < 100 else many_agents
            groups.append(run(f"{block}-{kind}", learners=learners, rounds=rounds, seeds=5))
        self.write("results.md", block, *(_over_time(cases) for cases in zip(*groups, strict=True)))

    def fleet(self) -> None:
        """The published learners' steps have units, so they play with settings tuned here."""
        tuned = load_sweep(self.docs / "tuning/fleet" / SWEEP_FILE)["options"]
        self.charging("fleet", "fleet", 12, 0.01, tuned)

    def games(self) -> None:
        groups = [
            self.sweep("games-plain", _OTHER_GAMES, _PLAIN, 5000, 10),
            self.sweep("games-rl", _OTHER_GAMES, _BEST_RL + _OTHER_RL, 1000, 3),
            self.sweep("games-heavy-rl", _OTHER_GAMES, _HEAVY_RL, 200, 3),
        ]
        header = [r.case["game"] + " (gap)" * (r.measure == "nash_gap") for r in groups[0]]
        rows = []
        for rankings in groups:
            by_name = [{s.name: s for s in ranking.standings} for ranking in rankings]
            for name in (name for name in LEARNERS if name in by_name[0]):
                found = [standings[name] for standings in by_name]
                size = f"{found[0].rounds[-1]:,} × {len(found[0].runs)}"
                rows.append([name, size, *(figure(s.final(s.measure)) + _failed(s) for s in found)])
        title = "Relative error, or Nash gap where marked, at the last round"
        self.write(
            "results.md", "games", Table(title, ["Learner", "Rounds × seeds", *header], rows)
        )

    def twins(self) -> None:
        names = ["ppo", "a2c", "sac", "td3"]
        (ranking,) = self.sweep("twins", "paper", [*names, *(f"i{n}" for n in names)], 1000, 10)
        found, rows = {standing.name: standing for standing in ranking.standings}, []
        for pair in ((found[name], found[f"i{name}"]) for name in names):
            lows, highs = zip(*(standing.interval for standing in pair), strict=True)
            errors = [f"{figure(s.final(s.measure))} ({span(*s.interval)})" for s in pair]
            rows.append([pair[0].name, *errors, "yes" if max(lows) <= min(highs) else "no"])
        header = ["Algorithm", "stable-baselines3", "Twin", "Intervals overlap"]
        title = f"{ranking.title}: relative error at round 1,000, 10 seeds (95%)"
        self.write("results.md", "twins", Table(title, header, rows))

    def head_to_head(self) -> None:
        (ranking,) = self.sweep("head-to-head", "paper", ["adaptive+ppo"], 5000, 5)
        self.write("results.md", "head-to-head", *filter(None, [ranking_tables.sides(ranking)]))

    def units(self) -> None:
        games = [partial(rescaled, *units) for units in ((1, 0), (1e-4, 0), (1e4, 1e6))]
        rankings = self.sweep("units", games, ["adaptive"], 1000, 20)
        rows = [[r.case["game"], figure(r.standings[0].final(r.measure))] for r in rankings]
        table = Table(
            "adaptive on paper, N = 10, at round 1,000", ["Costs", "Relative error"], rows
        )
        self.write("results.md", "units", table)

    def paper(self) -> None:
        (folder := self.work / "paper").mkdir(parents=True, exist_ok=True)
        for name, finding in paper.FINDINGS.items():
            self.write("paper.md", name, finding(folder))
        for picture in folder.glob("*.png"):
            shutil.copy(picture, self.docs / "figures")

    def parts(self) -> dict[str, Callable[[], None]]:
        return {
            "headline": self.headline,
            "paper-10": partial(self.charging, "paper-10", "paper", 10, 0.1),
            "twins": self.twins,
            "head-to-head": self.head_to_head,
            "units": self.units,
            "fidelity": lambda: self.write("results.md", "fidelity", fidelity.table()),
            "paper": self.paper,
            "games": self.games,
            "paper-100": partial(self.charging, "paper-100", "paper", 100, 0.1),
            "fleet": self.fleet,
        }


def _failed(standing: Standing) -> str:
    """A few failed runs are cut from the interquartile mean, and would go unseen."""
    failed = len(standing.runs) - len(standing.finished)
    unseen = failed and math.isfinite(standing.final(standing.measure))
    return f" ({failed} failed)" if unseen else ""


def _over_time(rankings: Sequence[Ranking]) -> Table:
    """The sweeps of one case in one table, in which a column is always the same round."""

    def row(standing: Standing) -> dict[str, str]:
        error = f"{figure(standing.final(standing.measure))} ({span(*standing.interval)})"
        return {
            "Learner": standing.name,
            "Seeds": f"{len(standing.runs)}{_failed(standing)}",
            **{f"Round {t:,}": figure(standing.at(standing.measure, t)) for t in _SHOWN_ROUNDS},
            "Last round": f"{standing.rounds[-1]:,}",
            "Error there (95%)": error,
        }

    rows = [row(standing) for ranking in rankings for standing in ranking.standings]
    return Table.of(f"{rankings[0].title}: relative error", rows)


def main(
    parts: Annotated[list[str] | None, typer.Argument(help="Default: all.")] = None,
    work: Annotated[Path, typer.Option(help="Delete it to start afresh.")] = _WORK,
    docs: Path = Path("docs"),
    jobs: int | None = None,
) -> None:
    """Run the published experiments, and write their tables and figures into the docs."""
    known = Publisher(work, docs, jobs).parts()
    names = chosen("part", parts, known)
    (docs / "figures").mkdir(exist_ok=True)
    for name in names:
        known[name]()
