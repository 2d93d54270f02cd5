"""Every published table and figure, written into the docs. `make results` runs this.

Each sweep is kept in its own folder, so an interrupted run goes on where it stopped.
"""

import json
import math
import shutil
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

import nash_env
from nash_agents import LEARNERS
from nash_bench import RunFailedWarning, compare
from nash_bench.report import ranking_tables
from nash_bench.report.doc_blocks import replace_block
from nash_bench.report.text_table import Table, figure, span
from nash_bench.results.folder import Folder
from nash_bench.results.joining import Results, Source, sources_in
from nash_bench.results.ranking import Ranking, Standing, rank
from nash_bench.results.runs import Run
from nash_bench.results.score import MOST_OVERLOAD
from nash_env.errors import chosen
from nash_env.system.storage import write_atomically
from studies import fidelity, paper, pictures, planner, recovery
from studies.contests import CONTESTS, OURS, RIVALS, Contest

_SHOWN_ROUNDS = (100, 1000)
_IN_THE_HEADLINE = ["adaptive", "orthogonal", "extremum", "two-point", "ippo", "cala-tuned"]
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

    def contest(self, contest: Contest) -> Ranking:
        (ranking,) = self.sweep(contest.name, **contest.arguments(self.docs / "tuning"))
        return ranking

    def section(self, name: str) -> None:
        rankings = [self.contest(contest) for contest in CONTESTS[name]]
        tables = [_side_by_side(rankings)] if name == "games" else list(map(_over_time, rankings))
        self.write("results.md", name, *tables)

    def overview(self) -> None:
        rankings = {c.name: self.contest(c) for contests in CONTESTS.values() for c in contests}
        write_atomically(self.docs / "figures/overview.png", pictures.overview(rankings))
        self.write("results.md", "losses", _losses(rankings))

    def headline(self) -> None:
        jump = self.contest(CONTESTS["moving"][0])
        write_atomically(
            self.docs / "figures/headline.png", pictures.headline(jump, _IN_THE_HEADLINE)
        )

    def published(self) -> None:
        """The README's table, and its runs, to which anyone can join their own."""
        names = [*_IN_THE_HEADLINE, "planner", "ia2c", "isac", "itd3", "residual", "cala"]
        (ranking,) = self.sweep("headline", "paper", names, 1000, 20)
        table = ranking_tables.ranked(ranking).without("Seconds", "Must know", "Runs")
        replace_block(self.docs.parent / "README.md", "headline", table.markdown())
        (source,) = sources_in(self.work / "headline")
        record = source.record | {"command": "python scripts/make_results.py published"}
        text = json.dumps([asdict(run) for run in source.runs])
        short = json.loads(text, parse_float=lambda number: float(f"{float(number):.6g}"))
        kept = Source("published", record, [Run(**run) for run in short])
        Results([kept]).save(self.docs / "published")

    def long_runs(self) -> None:
        """Ours alone, for longer than rivals can be tuned in the time."""
        run = partial(self.sweep, learners=OURS, rounds=10_000, seeds=20)
        rankings = run("long-paper", "paper", agents=[10, 100], cost_noise=[0.0, 0.1])
        rankings += run("long-fleet", "fleet", cost_noise=[0.0, 0.01])
        rows = [
            {"Game": r.title, "Learner": s.name}
            | {f"Round {t:,}": figure(s.at(s.measure, t)) for t in (*_SHOWN_ROUNDS, 10_000)}
            for r in rankings
            for s in sorted(r.standings, key=lambda s: s.name)
        ]
        small = self.sweep("long-games", [c.game for c in CONTESTS["games"]], OURS, 5000, 10)
        self.write(
            "results.md",
            "long-runs",
            Table.of("Relative error, 20 seeds", rows),
            _side_by_side(small),
        )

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

    def nights(self) -> None:
        """The slow players stop early."""
        quick = ["examples.vector_ppo:PPO", "ippo", "ia2c", "adaptive", "cala", "flat"]
        slow = ["isac", "itd3", "examples.sb3_nights:PPO", "examples.sb3_nights:DQN"]
        rankings = self.sweep("nights", "nights", quick, 3000, 3)
        rankings += self.sweep("nights-short", "nights", slow, 500, 3)
        rows = [
            {"Player": s.name.removeprefix("examples.")}
            | {
                f"Night {t:,}": figure(s.at("gap_share", t)) if t in s.rounds else "–"
                for t in (100, 500, 3000)
            }
            for ranking in rankings
            for s in ranking.standings
        ]
        title = "nights: the Nash gap as a share of arrival's, over 3 seeds"
        self.write("nights.md", "nights", Table.of(title, rows))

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

    def parts(self) -> dict[str, Callable[[], None]]:
        return {
            "headline": self.headline,
            "published": self.published,
            **{name: partial(self.section, name) for name in CONTESTS},
            "overview": self.overview,
            "long-runs": self.long_runs,
            "recovery": lambda: self.write("results.md", "recovery", recovery.table()),
            "twins": self.twins,
            "nights": self.nights,
            "planner": lambda: self.write("planner.md", "planner", planner.table()),
            "planner-parts": lambda: self.write("planner.md", "planner-parts", planner.ablations()),
            "head-to-head": self.head_to_head,
            "units": self.units,
            "fidelity": lambda: self.write("results.md", "fidelity", fidelity.table()),
            "paper": self.paper,
        }


def _failed(standing: Standing) -> str:
    """A few failed runs are cut from the interquartile mean, and would go unseen."""
    failed = len(standing.runs) - len(standing.finished)
    unseen = failed and math.isfinite(standing.final(standing.measure))
    return f" ({failed} failed)" if unseen else ""


def _with_interval(standing: Standing) -> str:
    score = figure(standing.final(standing.measure))
    return f"{score} ({span(*standing.interval)}){_failed(standing)}"


def _over_time(ranking: Ranking) -> Table:
    limited = ranking.has("overload")

    def row(s: Standing) -> dict[str, str]:
        early = {f"Round {t:,}": figure(s.at(s.measure, t)) for t in _SHOWN_ROUNDS}
        overloads = {
            name.replace("_", " ").capitalize(): ranking_tables.share(s.final(name))
            for name in MOST_OVERLOAD
            if limited
        }
        score = {f"{ranking.when.capitalize()} (95%)": _with_interval(s)}
        return (
            {"Learner": s.name}
            | early
            | score
            | {"Played": figure(s.final("played_error"))}
            | overloads
        )

    title = f"{ranking.title}: relative error{ranking_tables.starts(ranking)}"
    return Table.of(title, list(map(row, ranking.standings)))


def _side_by_side(rankings: Sequence[Ranking]) -> Table:
    found = [{s.name: s for s in ranking.standings} for ranking in rankings]
    header = [r.case["game"] + " (gap)" * (not r.by_error) for r in rankings]
    rows = [
        [
            name,
            *(
                figure(s.final(s.measure)) + _failed(s) if (s := own.get(name)) else "–"
                for own in found
            ),
        ]
        for name in LEARNERS
        if any(name in own for own in found)
    ]
    seeds = len(rankings[0].standings[0].runs)
    title = f"Relative error, or Nash gap where marked, {rankings[0].when}, {seeds} seeds"
    return Table(title + ranking_tables.starts(*rankings), ["Learner", *header], rows)


def _losses(rankings: Mapping[str, Ranking]) -> Table:
    """Where a tuned rival's whole interval lies below that of `adaptive`."""
    rows = []
    for name, ranking in rankings.items():
        (ours,) = (standing for standing in ranking.standings if standing.name == "adaptive")
        better = [
            s
            for s in ranking.standings
            if s.name in RIVALS and not s.overloads
            if max(s.interval[1], pictures.EXACT) < ours.interval[0]
        ]
        if better:
            others = ", ".join(s.name for s in better[1:]) or "–"
            rows.append(
                [name, _with_interval(ours), better[0].name, _with_interval(better[0]), others]
            )
    header = ["Game", "adaptive", "Best rival", "Its score", "Also ahead"]
    return Table("Where a tuned rival beats adaptive, beyond both 95% intervals", header, rows)


def main(
    parts: Annotated[list[str] | None, typer.Argument(help="Default: all.")] = None,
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
    names = chosen("part", parts, known)
    if tune:
        publisher.tune()
    (docs / "figures").mkdir(exist_ok=True)
    for name in names:
        known[name]()
