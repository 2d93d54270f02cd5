"""Running the published experiments, and writing their tables and figures into the docs.

`make results` runs this module's `main`. Each sweep is kept in its own folder, so that an
interrupted run goes on where it stopped.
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

import typer

from manual.doc_blocks import replace_block
from nash_bench import RunFailedWarning, compare, load
from nash_bench.report import ranking_tables
from nash_bench.report.text_table import Table, format_interval, format_number
from nash_bench.results.folder import Folder
from nash_bench.results.joining import JOINED, Results, Source, sources_in
from nash_bench.results.ranking import Ranking, rank
from nash_bench.results.runs import Run
from nash_bench.suites.baselines import read_baselines, write_baselines
from nash_bench.suites.definitions import SUITES
from nash_env import OverloadWarning
from nash_env.errors import names_or_all
from nash_env.system.storage import write_atomically
from studies import (
    cases,
    fidelity,
    leaderboards,
    live,
    paper,
    parts,
    pictures,
    probes,
    recovery,
    tables,
    theorem,
)
from studies.contests import ALL_CONTESTS, CONTESTS, SAME_START, Contest
from studies.games import rescaled_paper_game

#: The learners in the picture of the jump in prices.
_HEADLINE_LEARNERS = [
    "adaptive", "orthogonal", "planner", "extremum", "two-point", "ippo", "cala-tuned", "cala",
]  # fmt: skip
_LONG_RUN_LEARNERS = ["adaptive", "orthogonal"]
_DEFAULT_WORK_FOLDER = Path("results/published")


@dataclass(frozen=True)
class Publisher:
    """Runs the published experiments, and writes their tables and figures into the docs.

    Attributes:
        work: the folder that gets a result folder for each sweep.
        docs: the docs folder. The README is expected beside it, and the tuned settings in its
            subfolder tuning/.
        jobs: the number of worker processes, or None for the default.
    """

    work: Path
    docs: Path
    jobs: int | None
    #: The rankings of the contests that have been played, by name.
    _rankings: dict[str, Ranking] = field(default_factory=dict, init=False)

    def run_sweep(
        self,
        name: str,
        game: Any,
        learners: Sequence[str],
        rounds: int,
        seeds: int,
        **keywords: Any,
    ) -> list[Ranking]:
        """Run or resume a comparison in the folder `work`/`name`, and return each case's ranking.

        All other arguments are passed to `compare`. A line that names the sweep is printed first.
        """
        print(f"{name}: {', '.join(learners)}", flush=True)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RunFailedWarning)  # failures are shown in the tables
            warnings.simplefilter("ignore", OverloadWarning)  # and so are overloads
            compare(game, learners, rounds, seeds, jobs=self.jobs, out=self.work / name, **keywords)
        folder = Folder.read(self.work / name)
        return rank(folder.settings, folder.runs())

    def write_tables(self, page: str, block: str, *new_tables: Table) -> None:
        """Write `new_tables` between the markers named `block` in the docs' file `page`."""
        replace_block(
            self.docs / page, block, "\n".join(table.to_markdown() for table in new_tables)
        )

    def write_picture(self, name: str, png: bytes) -> None:
        """Write `png` to figures/`name`.png in the docs folder."""
        write_atomically(self.docs / "figures" / f"{name}.png", png)

    def play_contest(self, contest: Contest) -> Ranking:
        """Play `contest`, unless this publisher has done so already, and return its ranking.

        A suite's task is not played, but ranked from its stored runs. On nights, the ranking's
        score is the gap share.
        """
        if contest.name not in self._rankings:
            if contest.suite_and_task:
                stored = read_baselines(*contest.suite_and_task)
                (ranking,) = rank(stored.settings, stored.runs)
            else:
                arguments = contest.compare_arguments(self.docs / "tuning")
                (ranking,) = self.run_sweep(contest.name, **arguments)
            if "nights" in ranking.case:
                ranking = _score_by_gap_share(ranking)
            self._rankings[contest.name] = ranking
        return self._rankings[contest.name]

    def store_baselines(self, contest: Contest) -> None:
        """Play `contest`, a suite's task, and replace that task's stored runs in the package."""
        assert contest.suite_and_task is not None
        arguments = contest.compare_arguments(self.docs / "tuning")
        self.run_sweep(contest.name, **arguments)
        (runs,) = sources_in(self.work / contest.name)
        write_baselines(*contest.suite_and_task, runs, arguments["options"])

    def publish_leaderboards(self) -> None:
        """Write the stored leaderboards into results.md and the README, and draw nights-v1.png."""
        for name, suite in SUITES.items():
            self.write_tables("results.md", name, leaderboards.tabulate_suite(suite))
        self.write_picture("nights-v1", leaderboards.draw_suite(SUITES["nights-v1"]))
        table = leaderboards.tabulate_scores_to_beat()
        replace_block(self.docs.parent / "README.md", "leaders", table.to_markdown())

    def publish_section(self, name: str) -> None:
        """Play the contests of the section `name` of `CONTESTS`, for tables in appendix.md."""
        rankings = [self.play_contest(contest) for contest in CONTESTS[name]]
        if name == "games":
            self.write_tables(
                "appendix.md",
                name,
                tables.tabulate_final_scores(rankings),
                tables.tabulate_early_scores(rankings),
                tables.tabulate_mean_costs(rankings),
            )
        elif name.endswith("nights"):
            self.write_tables("appendix.md", name, *map(tables.tabulate_nights_contest, rankings))
        else:
            self.write_tables("appendix.md", name, *map(tables.tabulate_contest, rankings))

    def publish_overview(self) -> None:
        """Play all contests, draw their scores in overview.png, and list our losses in appendix.md.

        A loss is a contest in which a rival clearly beats `adaptive`, `planner` or `mpc`. Each of
        those learners gets a table.
        """
        rankings = {name: self.play_contest(contest) for name, contest in ALL_CONTESTS.items()}
        self.write_picture("overview", pictures.draw_overview(rankings))
        losses = [tables.tabulate_losses(rankings, name) for name in ("adaptive", "planner", "mpc")]
        self.write_tables("appendix.md", "losses", *losses)

    def publish_headline_picture(self) -> None:
        """Draw the errors in the contest with a jump in prices, in the picture headline.png."""
        jump = self.play_contest(ALL_CONTESTS["jump"])
        self.write_picture("headline", pictures.draw_headline(jump, _HEADLINE_LEARNERS))

    def publish_default_settings(self) -> None:
        """Play twelve learners with their defaults, and write their table into appendix.md.

        They play the paper's game, for 1,000 rounds and 20 seeds. The runs replace those in
        docs/published, to which anyone can join their own. The saved numbers have six significant
        digits.
        """
        names = [*_HEADLINE_LEARNERS, "ia2c", "isac", "itd3", "residual"]
        (ranking,) = self.run_sweep("headline", "paper", names, 1000, 20, options=SAME_START)
        table = ranking_tables.tabulate_scores(ranking).without_columns(
            "Seconds", "Must know", "Runs"
        )
        self.write_tables("appendix.md", "defaults", table)

        (source,) = sources_in(self.work / "headline")
        record = source.record | {"command": "python scripts/make_results.py published"}
        text = json.dumps([asdict(run) for run in source.runs])
        rounded_runs = json.loads(text, parse_float=lambda number: float(f"{float(number):.6g}"))
        published = Source("published", record, [Run(**run) for run in rounded_runs])
        (self.docs / "published" / JOINED).unlink(missing_ok=True)  # git keeps the earlier runs
        Results([published]).save(self.docs / "published")

    def publish_long_runs(self) -> None:
        """Play `adaptive` and `orthogonal` in long runs, and write their tables into appendix.md.

        No rivals play, since tuning them for so many rounds would take too long.
        """
        long_sweep = partial(self.run_sweep, learners=_LONG_RUN_LEARNERS, rounds=10_000, seeds=20)
        rankings = long_sweep("long-paper", "paper", agents=[10, 100], cost_noise=[0.0, 0.1])
        rankings += long_sweep("long-fleet", "fleet", cost_noise=[0.0, 0.01])
        rows = [
            {"Game": ranking.title, "Learner": s.name}
            | {
                f"Round {t:,}": format_number(s.value_at_round(s.measure, t))
                for t in (*tables.EARLY_ROUNDS, 10_000)
            }
            for ranking in rankings
            for s in sorted(ranking.standings, key=lambda standing: standing.name)
        ]
        small_games = [contest.game for contest in CONTESTS["games"]]
        small_rankings = self.run_sweep("long-games", small_games, _LONG_RUN_LEARNERS, 5000, 10)
        self.write_tables(
            "appendix.md",
            "long-runs",
            Table.from_dicts("Relative error, 20 seeds", rows),
            tables.tabulate_final_scores(small_rankings),
        )

    def publish_memory(self) -> None:
        """Play `shared-ppo` with no memory on the long foretold-nights, for a table in appendix.md.

        The table sets that beside the stored runs, in which it remembers.
        """
        contest = ALL_CONTESTS["foretold-nights-long"]
        name = "shared-ppo, with no memory"
        arguments = contest.compare_arguments(self.docs / "tuning")
        arguments["learners"] = [name]
        arguments["options"] = {name: {"learner": "shared-ppo", "memory": False}}
        (ranking,) = self.run_sweep("memory", **arguments)
        standings = [s for s in self.play_contest(contest).standings if s.name == "shared-ppo"]
        both = _score_by_gap_share(replace(ranking, standings=[*standings, *ranking.standings]))
        self.write_tables("appendix.md", "memory", tables.tabulate_nights_contest(both))

    def publish_probes(self) -> None:
        """Train PPO and `mpc` on nights, and tabulate how much Nash gap `deviation_gain` finds.

        The table gives the share of the exact gap that is found, for those policies and for the
        rule `arrival`. It is written into your-own-agent.md.
        """
        self.run_sweep(
            "probes", list(probes.GAMES), list(probes.LEARNERS.values()), probes.NIGHTS, 1,
            measure_at=[], measures=["nash_gap"], keep_policies=True,
        )  # fmt: skip
        table = probes.tabulate_found_gaps(self.work / "probes")
        self.write_tables("your-own-agent.md", "probes", table)

    def tune_rivals(self) -> None:
        """Search the rivals' settings for every contest, and write the winners into docs/tuning."""
        for contest in ALL_CONTESTS.values():
            contest.tune(self.docs / "tuning", self.jobs)

    def publish_twins(self) -> None:
        """Play PPO, A2C, SAC and TD3 beside our batched versions, and write a table in appendix.md.

        The table gives each pair's relative errors on the paper's game, and says whether their 95%
        intervals overlap. The originals are those of stable-baselines3.
        """
        names = ["ppo", "a2c", "sac", "td3"]
        twin_names = [f"i{name}" for name in names]
        (ranking,) = self.run_sweep("twins", "paper", [*names, *twin_names], 1000, 10)
        standings = {standing.name: standing for standing in ranking.standings}
        rows = []
        for name, twin_name in zip(names, twin_names, strict=True):
            pair = standings[name], standings[twin_name]
            lows, highs = zip(*(standing.interval for standing in pair), strict=True)
            errors = [
                f"{format_number(s.scored_mean(s.measure))} ({format_interval(*s.interval)})"
                for s in pair
            ]
            rows.append([name, *errors, "yes" if max(lows) <= min(highs) else "no"])
        header = ["Algorithm", "stable-baselines3", "Batched", "Intervals overlap"]
        title = f"{ranking.title}: relative error at round 1,000, 10 seeds (95%)"
        self.write_tables("appendix.md", "twins", Table(title, header, rows))

    def publish_head_to_head(self) -> None:
        """Play `adaptive` against `ippo` in one game, for a table of gaps in appendix.md."""
        (ranking,) = self.run_sweep("head-to-head", "paper", ["adaptive+ippo"], 5000, 10)
        table = ranking_tables.tabulate_head_to_head(ranking)
        self.write_tables("appendix.md", "head-to-head", *([table] if table else []))

    def publish_units(self) -> None:
        """Play `adaptive` with scaled and shifted costs, for a table in appendix.md."""
        games = [
            partial(rescaled_paper_game, scale, offset)
            for scale, offset in ((1, 0), (1e-4, 0), (1e4, 1e6))
        ]
        rankings = self.run_sweep("units", games, ["adaptive"], 1000, 3)
        rows = [
            [ranking.case["game"], format_number(ranking.standings[0].scored_mean(ranking.measure))]
            for ranking in rankings
        ]
        table = Table(
            "adaptive on paper, N = 10, at round 1,000", ["Costs", "Relative error"], rows
        )
        self.write_tables("appendix.md", "units", table)

    def publish_paper_findings(self) -> None:
        """Measure where our results differ from the paper's, and write the tables into paper.md.

        They cover the paper's printed game map, its reported errors, and its learner's circling on
        a bilinear game. The figures are saved in the folder `work`/findings, and copied to the
        docs' folder figures.
        """
        folder = self.work / "findings"
        folder.mkdir(parents=True, exist_ok=True)
        for name, measure_finding in paper.FINDINGS.items():
            self.write_tables("paper.md", name, measure_finding(folder))
        for picture in folder.glob("*.png"):
            shutil.copy(picture, self.docs / "figures")

    def publish_theorem(self) -> None:
        """Play CALA for a million rounds, and write the results into paper.md and the README.

        Both `cala` and `cala-tuned` play the paper's game. paper.md gets a table of their errors,
        the README gets a sentence, and the picture paper-theorem.png is written too.
        """
        self.run_sweep(
            "theorem", "paper", theorem.LEARNERS, theorem.ROUNDS, theorem.SEEDS,
            measures=["relative_error"],
        )  # fmt: skip
        runs = load(self.work / "theorem")
        self.write_tables("paper.md", "theorem", theorem.tabulate_errors(runs))
        self.write_picture("paper-theorem", theorem.draw_errors(runs))
        replace_block(self.docs.parent / "README.md", "theorem", theorem.describe_convergence(runs))

    def list_parts(self) -> dict[str, Callable[[], None]]:
        """Return the function that publishes each part, by the part's name on the command line."""
        write = self.write_tables
        return {
            "leaderboards": self.publish_leaderboards,
            "headline": self.publish_headline_picture,
            "published": self.publish_default_settings,
            **{name: partial(self.publish_section, name) for name in CONTESTS},
            "live-rules": lambda: write("appendix.md", "live-rules", live.tabulate_rules()),
            "memory": self.publish_memory,
            "probes": self.publish_probes,
            "overview": self.publish_overview,
            "long-runs": self.publish_long_runs,
            "recovery": lambda: write("appendix.md", "recovery", recovery.tabulate_recovery()),
            "twins": self.publish_twins,
            "first-rounds": lambda: write(
                "appendix.md", "first-rounds", cases.tabulate_first_rounds()
            ),
            "parts": lambda: write("equations.md", "parts", *parts.tabulate_ablations()),
            "options": lambda: write("equations.md", "options", *parts.tabulate_options()),
            "head-to-head": self.publish_head_to_head,
            "units": self.publish_units,
            "fidelity": lambda: write("appendix.md", "fidelity", fidelity.tabulate_errors()),
            "paper": self.publish_paper_findings,
            "theorem": self.publish_theorem,
        }


def _score_by_gap_share(ranking: Ranking) -> Ranking:
    """Return a copy of `ranking`, in the same order, whose score is the gap share.

    That is the Nash gap divided by the gap of charging on arrival, so it has no unit.
    """
    standings = [replace(standing, measure="gap_share") for standing in ranking.standings]
    return replace(ranking, measure="gap_share", standings=standings)


def main(
    names: Annotated[
        list[str] | None,
        typer.Argument(metavar="[PARTS]...", help="The parts to publish. Default: all."),
    ] = None,
    work: Annotated[
        Path, typer.Option(help="The folder for the runs. Delete it to start afresh.")
    ] = _DEFAULT_WORK_FOLDER,
    docs: Path = Path("docs"),
    jobs: int | None = None,
    tune: Annotated[
        bool, typer.Option("--tune", help="First search the rivals' settings again.")
    ] = False,
    baselines: Annotated[
        bool,
        typer.Option("--baselines", help="First play the suites' baselines again, and store them."),
    ] = False,
) -> None:
    """Run the published experiments, and write their tables and figures into the docs."""
    publisher = Publisher(work, docs, jobs)
    all_parts = publisher.list_parts()
    selected_names = names_or_all("part", names, all_parts)
    if tune:
        publisher.tune_rivals()
    if baselines:
        for contest in ALL_CONTESTS.values():
            if contest.suite_and_task:
                publisher.store_baselines(contest)
    (docs / "figures").mkdir(exist_ok=True)
    for name in selected_names:
        start_time = time.monotonic()
        all_parts[name]()
        print(f"The part {name} took {time.monotonic() - start_time:.0f} s.", flush=True)
