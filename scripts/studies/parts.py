"""The two tables of docs/equations.md: what each part of our learners is worth, and the options."""

import inspect
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from nash_agents import LEARNERS
from nash_agents.learners.adaptive import Adaptive
from nash_agents.learners.descent import BlockDescent
from nash_agents.learners.orthogonal import Orthogonal
from nash_agents.learners.parts.critic import Critic
from nash_agents.learners.responsive import Responsive
from nash_agents.learners.scaled import ScaledLearner
from nash_agents.registry import Recipe
from nash_bench.report.text_table import Table, figure
from nash_env.numerics.arrays import Floats
from studies.cases import CASES, Case, medians

OURS = ("adaptive", "orthogonal", "responsive", "planner")
NEVER = 1e9


@dataclass(eq=False, kw_only=True)
class NoOverlap(Adaptive):
    """1 for f/n"""

    def begin(self) -> None:
        super().begin()
        self._overlap = np.ones(self._overlap.shape)


@dataclass(eq=False, kw_only=True)
class NoAverage(Adaptive):
    """reports x"""

    @property
    def strategy(self) -> Floats:
        return self.mean


@dataclass(eq=False, kw_only=True)
class PathAverage(Adaptive):
    """m₁ for x̄"""

    @property
    def strategy(self) -> Floats:
        self.average = self.trend.once.copy()
        return super().strategy


@dataclass(eq=False, kw_only=True)
class NoMeanPrice(Adaptive):
    """the whole bill"""

    def _less_mean_price(self, costs: Floats) -> Floats:
        return costs


@dataclass(eq=False, kw_only=True)
class RowsInOrder(Orthogonal):
    """rows 1, 2, 3, …"""

    def begin(self) -> None:
        super().begin()
        self._rows = np.broadcast_to(
            1 + np.arange(self._rows[0].size).reshape(self._rows[0].shape), self._rows.shape
        )
        self._slowest_is_free = False


@dataclass(eq=False, kw_only=True)
class NoCritic(Responsive):
    """β = 0"""

    def restart(self) -> None:
        super().restart()
        self.critic = Critic(self.sets.shape, NEVER, self.outlier)


class Ablation(NamedTuple):
    """What is taken away, by options or by a variant of the rule, and where that shows."""

    part: str
    change: dict[str, Any] | type[ScaledLearner]
    case: str
    rounds: int


_BAD_BILLS, _WIDE = "paper, 1% of bills read tenfold", "Cournot with bounds of 1e6"
_NOISY, _CIRCLING = "paper, cost noise 0.1", "shifted-bilinear (gap)"
_MANY_BAD_BILLS = "paper, N = 30, 1% of bills read tenfold"
_LITTLE_NEED = "cars that need little, cost noise 0.1 (gap)"
_SCALE = "(2) the scale", {"patience": int(NEVER)}
_ABLATIONS: dict[str, list[tuple[Any, ...]]] = {
    "adaptive": [
        (*_SCALE, _WIDE, 2000),
        ("(3) the cap on a reading", {"smoothing_cap": NEVER}, _MANY_BAD_BILLS, 3000),
        ("(5) the test for a jump", {"jump_threshold": NEVER}, "jump", 2200),
        ("(7) the memory of the cost range", {"range_memory": 0}, _NOISY, 2000),
        ("(8) wider probes under noise", {"noise_width": 0}, _NOISY, 2000),
        ("(8) their narrowing bound", {"max_width_decay": 0}, "nights of three cars", 3000),
        ("(9) a wide first block", {"first_width": 0.01}, "fleet, cost noise 0.01", 100),
        ("(9) keeping its row", {"redraw_threshold": 0}, "cournot", 1000),
        ("(10) the test for outliers", {"outlier": NEVER}, _BAD_BILLS, 3000),
        ("(10) taking out a night's mean price", NoMeanPrice, "nights", 365),
        ("(11) the ridge", {"ridge": 1e-9}, _LITTLE_NEED, 3000),
        ("(12) the running gradient", {"gradient_gain": 0}, "limited-fleet", 3000),
        ("(12) the factor f/n", NoOverlap, "paper, N = 100", 100),
        ("(13) carrying over", {"leak": NEVER}, _LITTLE_NEED, 3000),
        ("(13) letting that fade", {"leak": 0}, _NOISY, 2000),
        ("(13) looking ahead", {"optimism": 0}, _CIRCLING, 3000),
        ("(14) the average", NoAverage, "paper", 1000),
        ("(14) unprojected steps in it", PathAverage, "paper, N = 100", 100),
        ("(15) the floor of the variance", {"variance_floor": 0}, "linear-cournot", 1000),
        ("(15) its cap", {"variance_cap": NEVER}, "drift", 10_000),
        ("(16) the test for a trend", {"trend_threshold": NEVER}, "drift", 4000),
        ("(16) its rising threshold", {"trend_growth": 0}, "fleet", 4000),
        ("(16) allowing for a slow path", {"slow_path": NEVER}, "cars with no wear", 10_000),
        ("(17) making up the lag", {"extrapolation": 0}, "drift", 4000),
    ],
    "orthogonal": [
        (*_SCALE, "a contest with bounds of 1e6", 2000),
        ("(5) the test for a jump", {"jump_threshold": NEVER}, "jump, cost noise 0.1", 3000),
        ("(8) wider probes under noise", {"noise_width": 0}, _NOISY, 2000),
        ("(18) the order of the rows", RowsInOrder, "drift", 4000),
        ("(19) the gate", {"gate": NEVER}, _BAD_BILLS, 3000),
        ("(19) void blocks", {"void_share": NEVER}, "a day of equal bills (gap)", 1000),
        ("(19) skipping", {"max_skipped": 0}, "paper, N = 2, 1% of bills read tenfold", 3000),
        ("(21) the cap on the secant", {"step_growth": NEVER}, "cournot", 1000),
        ("(21) its floor", {"min_step": 0}, "jump", 3000),
        ("(22) the case of noise", {"noisy_share": NEVER}, _NOISY, 2000),
        ("(22) the case of circling", {"min_cosine": 0}, _CIRCLING, 1000),
        ("(24) the test for a drift", {"drift_threshold": NEVER}, "drift", 4000),
        ("(25) narrowing the probes", {"width_decay": 1}, "paper", 1000),
        ("(25) narrowing them slowly", {"width_decay": 0}, "a contest with bounds of 1e6", 2000),
        ("(25) widening them slowly", {"width_growth": NEVER}, "jump", 3000),
    ],
    "responsive": [
        (*_SCALE, _WIDE, 2000),
        ("(28) the critic", NoCritic, "announced", 3000),
        (
            "(28) clipping residuals",
            {"outlier": NEVER},
            "announced, 1% of bills read tenfold",
            3000,
        ),
        ("(30) the pull toward the set", {"leak": 0}, "announced", 3000),
        ("(30) the natural gradient", {"damping": 0}, "announced", 100),
        ("(31) the average", {"recency": NEVER}, "announced", 3000),
    ],
    "planner": [
        (*_SCALE, _WIDE, 2000),
        ("(34) the others' answer to a price", {"stays": 0}, "priced-nights, unseen days", 100),
        ("(36) weighting by size", {"noise_floor": 1e3}, "nights, one bill a night", 100),
        ("(36) distrust of outliers", {"outlier": NEVER}, "paper, round 3 reads tenfold", 100),
        ("(37) recency", {"recency": 0}, "cournot", 1000),
        ("(37) a constant that moves", {"level_window": int(NEVER)}, "fleet", 1000),
        ("(38) the smooth priors", {"correlations": [0.0]}, "fleet", 20),
        ("(38) the rough priors", {"correlations": [0.9]}, "paper over 24 periods", 100),
        ("(38) all but the widest priors", {"variances": [1e6]}, "fleet", 20),
        ("(40) the barrier", {"barrier": 1e-6}, "nights", 7),
        ("(42) the test for a change", {"alarm": NEVER}, "jump", 2200),
    ],
}
ABLATIONS = {name: [Ablation(*row) for row in rows] for name, rows in _ABLATIONS.items()}


def _case(name: str, rounds: int) -> Case:
    return replace(CASES.get(name, Case(name)), rounds=(rounds,))


@cache
def _whole(learner: str, case: Case, seeds: Sequence[int]) -> float:
    return medians(case, learner, seeds)[0]


def worth(learner: str, ablation: Ablation, seeds: Sequence[int]) -> tuple[float, float]:
    """The median error with the part, and without it."""
    change, case = ablation.change, _case(ablation.case, ablation.rounds)
    less = (
        LEARNERS[learner].with_options(change) if isinstance(change, dict) else Recipe(change, "")
    )
    return _whole(learner, case, seeds), medians(case, less, seeds)[0]


def _setting(change: dict[str, Any] | type[ScaledLearner]) -> str:
    if not isinstance(change, dict):
        return str(change.__doc__)
    return ", ".join(f"{option} = {_number(value)}" for option, value in change.items())


def _number(value: Any) -> str:
    if isinstance(value, Sequence):
        return ", ".join(map(_number, value))
    return f"{value:.4g}".replace("e+0", "e").replace("e-0", "e-")


def ablations(seeds: Sequence[int] = range(1000, 1010)) -> Iterator[Table]:
    header = ["Part", "Taken away by", "Case", "Round", "With it", "Without"]
    for learner, own in ABLATIONS.items():
        rows = [
            [a.part, _setting(a.change), a.case, f"{a.rounds:,}"]
            + [figure(error) for error in worth(learner, a, seeds)]
            for a in own
        ]
        title = f"{learner}: the error, as a median over {len(seeds)} seeds from {seeds[0]:,}"
        yield Table(title, header, rows)


def options() -> Iterator[Table]:
    """Read from the classes, where a comment `#: (n) ...` stands above each group of options."""
    rules = {name: LEARNERS[name].rule for name in (*OURS, "mpc")}
    owners = {"All but mpc": ScaledLearner, "adaptive and orthogonal": BlockDescent} | rules
    for title, owner in owners.items():
        rows = []
        pattern = r"#: \((\d+)\) (.*)\n((?:    \w+: .* = .*\n)+)"
        for number, meaning, group in re.findall(pattern, inspect.getsource(owner)):
            names = re.findall(r"(\w+): ", group)
            defaults = "; ".join(_default(name, owner, rules) for name in names)
            rows.append(["; ".join(names), defaults, number, meaning.replace("`", "")])
        yield Table(title, ["Option", "Default", "Equation", "Meaning"], rows)


def _default(name: str, owner: type, rules: dict[str, Any]) -> str:
    usual = getattr(owner, name)
    others = [
        f"{learner} {_number(getattr(rule, name))}"
        for learner, rule in rules.items()
        if issubclass(rule, owner) and getattr(rule, name) != usual
    ]
    return _number(usual) + f" ({', '.join(others)})" * bool(others)
