"""Every published table and figure, written into the docs. `make results` runs this.

Each sweep is kept in its own folder, so an interrupted run goes on where it stopped.
"""

import json
import shutil
import time
import warnings
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import pandas as pd
import typer

from manual.doc_blocks import replace_block
from nash_bench import RunFailedWarning, compare, load
from nash_bench.report import ranking_tables
from nash_bench.report.text_table import Table, figure, span
from nash_bench.results.folder import Folder
from nash_bench.results.joining import JOINED, Results, Source, sources_in
from nash_bench.results.ranking import Ranking, rank
from nash_bench.results.runs import Run
from nash_env import OverloadWarning
from nash_env.errors import chosen
from nash_env.system.storage import write_atomically
from studies import cases, fidelity, live, paper, parts, pictures, probes, recovery, tables, theorem
from studies.contests import CONTESTS, SAME_START, Contest
from studies.games import rescaled

_IN_THE_HEADLINE = [
    "adaptive", "orthogonal", "planner", "extremum", "two-point", "ippo", "cala-tuned", "cala",
]  # fmt: skip
_IN_LONG_RUNS = ["adaptive", "orthogonal"]
_WORK = Path("results/published")


@dataclass(frozen=True)
class Publisher:
    """Runs sweeps under `work`, and writes what they show under `docs`."""

    work: Path
    docs: Path
    jobs: int | None
    _played: dict[str, Ranking] = field(default_factory=dict, init=False)

    def sweep(
        self, name: str, game: Any, learners: Sequence[str], rounds: int, seeds: int, **more: Any
    ) -> list[Ranking]:
        print(f"{name}: {', '.join(learners)}", flush=True)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RunFailedWarning)  # failures are shown in the tables
            warnings.simplefilter("ignore", OverloadWarning)  # and so are overloads
            compare(game, learners, rounds, seeds, jobs=self.jobs, out=self.work / name, **more)
        folder = Folder.read(self.work / name)
        return rank(folder.settings, folder.runs())

    def write(self, page: str, block: str, *found: Table) -> None:
        replace_block(self.docs / page, block, "\n".join(table.markdown() for table in found))

    def draw(self, name: str, picture: bytes) -> None:
        write_atomically(self.docs / "figures" / f"{name}.png", picture)

    def contest(self, contest: Contest) -> Ranking:
        if contest.name not in self._played:
            (ranking,) = self.sweep(contest.name, **contest.arguments(self.docs / "tuning"))
            self._played[contest.name] = _by_share(ranking) if "nights" in ranking.case else ranking
        return self._played[contest.name]

    def section(self, name: str) -> None:
        rankings = [self.contest(contest) for contest in CONTESTS[name]]
        if name == "games":
            kinds = tables.side_by_side, tables.early_side_by_side, tables.costs_side_by_side
            self.write("results.md", name, *(kind(rankings) for kind in kinds))
        elif name == "nights":
            self.write("results.md", name, *map(tables.over_nights, rankings))
            self.draw("arrival", pictures.arrival(rankings))
        else:
            self.write("results.md", name, *map(tables.over_time, rankings))

    def overview(self) -> None:
        rankings = {c.name: self.contest(c) for contests in CONTESTS.values() for c in contests}
        self.draw("overview", pictures.overview(rankings))
        lost = (tables.losses(rankings, learner) for learner in ("adaptive", "planner"))
        self.write("results.md", "losses", *lost)

    def headline(self) -> None:
        jump = self.contest(CONTESTS["moving"][0])
        self.draw("headline", pictures.headline(jump, _IN_THE_HEADLINE))

    def published(self) -> None:
        """The README's table, and its runs, to which anyone can join their own."""
        names = [*_IN_THE_HEADLINE, "ia2c", "isac", "itd3", "residual"]
        (ranking,) = self.sweep("headline", "paper", names, 1000, 20, options=SAME_START)
        table = ranking_tables.ranked(ranking).without("Seconds", "Must know", "Runs")
        replace_block(self.docs.parent / "README.md", "headline", table.markdown())
        (source,) = sources_in(self.work / "headline")
        record = source.record | {"command": "python scripts/make_results.py published"}
        text = json.dumps([asdict(run) for run in source.runs])
        short = json.loads(text, parse_float=lambda number: float(f"{float(number):.6g}"))
        kept = Source("published", record, [Run(**run) for run in short])
        (self.docs / "published" / JOINED).unlink(missing_ok=True)  # git keeps the earlier runs
        Results([kept]).save(self.docs / "published")

    def long_runs(self) -> None:
        """Ours alone, for longer than rivals can be tuned in the time."""
        run = partial(self.sweep, learners=_IN_LONG_RUNS, rounds=10_000, seeds=20)
        rankings = run("long-paper", "paper", agents=[10, 100], cost_noise=[0.0, 0.1])
        rankings += run("long-fleet", "fleet", cost_noise=[0.0, 0.01])
        rows = [
            {"Game": r.title, "Learner": s.name}
            | {f"Round {t:,}": figure(s.at(s.measure, t)) for t in (*tables.EARLY_ROUNDS, 10_000)}
            for r in rankings
            for s in sorted(r.standings, key=lambda s: s.name)
        ]
        games = [contest.game for contest in CONTESTS["games"]]
        small = self.sweep("long-games", games, _IN_LONG_RUNS, 5000, 10)
        self.write(
            "results.md",
            "long-runs",
            Table.of("Relative error, 20 seeds", rows),
            tables.side_by_side(small),
        )

    def live_nights(self) -> None:
        """Show that simple rules do not solve the nights with live prices, and that PPO can."""
        runs, measured = (
            [],
            {"measure_at": live.EARLIER_NIGHTS, "measures": ["nash_gap", "gap_share"]},
        )
        for trainer, games in live.TRAINERS.items():
            name = f"live-{trainer.partition(':')[2]}"
            self.sweep(name, list(games), [trainer], live.NIGHTS, live.SEEDS, **measured)
            runs.append(load(self.work / name))
        self.write("results.md", "live-rules", live.rules_table())
        self.write("results.md", "live-learning", live.learning_table(pd.concat(runs)))

    def replanning(self) -> None:
        """Set `mpc` beside `planner` on every built-in game of nights."""
        month, year = live.MONTH_AND_YEAR
        self.sweep(
            "replanning", list(live.ALL_GAMES), ["mpc", "planner"], year, live.PLANNING_SEEDS,
            measure_at=[month], measures=["nash_gap", "gap_share"],
        )  # fmt: skip
        self.write("results.md", "replanning", live.planning_table(load(self.work / "replanning")))

    def probes(self) -> None:
        """Hold `deviation_gain` against the exact gap."""
        self.sweep(
            "probes", list(probes.GAMES), list(probes.LEARNERS.values()), probes.NIGHTS, 1,
            measure_at=[], measures=["nash_gap"], keep_policies=True,
        )  # fmt: skip
        self.write("your-own-agent.md", "probes", probes.table(self.work / "probes"))

    def tune(self) -> None:
        for contest in (contest for contests in CONTESTS.values() for contest in contests):
            contest.tune(self.docs / "tuning", self.jobs)

    def twins(self) -> None:
        names = ["ppo", "a2c", "sac", "td3"]
        (ranking,) = self.sweep("twins", "paper", [*names, *(f"i{n}" for n in names)], 1000, 10)
        found, rows = {standing.name: standing for standing in ranking.standings}, []
        for pair in ((found[name], found[f"i{name}"]) for name in names):
            lows, highs = zip(*(standing.interval for standing in pair), strict=True)
            errors = [f"{figure(s.final(s.measure))} ({span(*s.interval)})" for s in pair]
            rows.append([pair[0].name, *errors, "yes" if max(lows) <= min(highs) else "no"])
        header = ["Algorithm", "stable-baselines3", "Batched", "Intervals overlap"]
        title = f"{ranking.title}: relative error at round 1,000, 10 seeds (95%)"
        self.write("results.md", "twins", Table(title, header, rows))

    def head_to_head(self) -> None:
        (ranking,) = self.sweep("head-to-head", "paper", ["adaptive+ippo"], 5000, 10)
        self.write("results.md", "head-to-head", *filter(None, [ranking_tables.sides(ranking)]))

    def units(self) -> None:
        games = [partial(rescaled, *units) for units in ((1, 0), (1e-4, 0), (1e4, 1e6))]
        rankings = self.sweep("units", games, ["adaptive"], 1000, 3)
        rows = [[r.case["game"], figure(r.standings[0].final(r.measure))] for r in rankings]
        table = Table(
            "adaptive on paper, N = 10, at round 1,000", ["Costs", "Relative error"], rows
        )
        self.write("results.md", "units", table)

    def paper(self) -> None:
        (folder := self.work / "findings").mkdir(parents=True, exist_ok=True)
        for name, finding in paper.FINDINGS.items():
            self.write("paper.md", name, finding(folder))
        for picture in folder.glob("*.png"):
            shutil.copy(picture, self.docs / "figures")

    def theorem(self) -> None:
        length = theorem.ROUNDS, theorem.SEEDS
        self.sweep("theorem", "paper", theorem.LEARNERS, *length, measures=["relative_error"])
        runs = load(self.work / "theorem")
        self.write("paper.md", "theorem", theorem.table(runs))
        self.draw("paper-theorem", theorem.picture(runs))
        replace_block(self.docs.parent / "README.md", "theorem", theorem.sentence(runs))

    def parts(self) -> dict[str, Callable[[], None]]:
        return {
            "headline": self.headline,
            "published": self.published,
            **{name: partial(self.section, name) for name in CONTESTS},
            "live-nights": self.live_nights,
            "replanning": self.replanning,
            "probes": self.probes,
            "overview": self.overview,
            "long-runs": self.long_runs,
            "recovery": lambda: self.write("results.md", "recovery", recovery.table()),
            "twins": self.twins,
            "first-rounds": lambda: self.write("results.md", "first-rounds", cases.first_rounds()),
            "parts": lambda: self.write("equations.md", "parts", *parts.ablations()),
            "options": lambda: self.write("equations.md", "options", *parts.options()),
            "head-to-head": self.head_to_head,
            "units": self.units,
            "fidelity": lambda: self.write("results.md", "fidelity", fidelity.table()),
            "paper": self.paper,
            "theorem": self.theorem,
        }


def _by_share(ranking: Ranking) -> Ranking:
    """Scored by the Nash gap as a share of arrival's, which has no unit."""
    standings = [replace(standing, measure="gap_share") for standing in ranking.standings]
    return replace(ranking, measure="gap_share", standings=standings)


def main(
    names: Annotated[
        list[str] | None, typer.Argument(metavar="[PARTS]...", help="Default: all.")
    ] = None,
    work: Annotated[Path, typer.Option(help="Delete it to start afresh.")] = _WORK,
    docs: Path = Path("docs"),
    jobs: int | None = None,
    tune: Annotated[
        bool, typer.Option("--tune", help="First search the rivals' settings again.")
    ] = False,
) -> None:
    """Run the published experiments, and write their tables and figures into the docs."""
    publisher = Publisher(work, docs, jobs)
    known = publisher.parts()
    asked = chosen("part", names, known)
    if tune:
        publisher.tune()
    (docs / "figures").mkdir(exist_ok=True)
    for name in asked:
        began = time.monotonic()
        known[name]()
        print(f"The part {name} took {time.monotonic() - began:.0f} s.", flush=True)
