"""The generated tables of docs/equations.md: the ablations of our learners, and their options.

An ablation removes one part of a learner, and measures the error with and without that part.
Numbers in brackets, such as (12), are those of the equations in docs/equations.md.
"""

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
from nash_bench.report.text_table import Table, format_number
from nash_env.numerics.arrays import Floats
from studies.cases import CASES, Case, median_scores

#: Our learners that have ablations.
OURS = ("adaptive", "orthogonal", "responsive", "planner")
#: A threshold so high that it is never reached, or a weight so large that it switches a part off.
NEVER = 1e9


@dataclass(eq=False, kw_only=True)
class NoOverlap(Adaptive):
    """`adaptive` with 1 in place of the factor f/n in its gradient estimate (12)."""

    def begin(self) -> None:
        """Set up the learner as `Adaptive` does, but with 1 as the factor f/n of its gradient.

        That factor, in equation (12) of docs/equations.md, corrects the estimated slopes of
        coordinates that an equality ties together.
        """
        super().begin()
        self._overlap_factor = np.ones(self._overlap_factor.shape)


@dataclass(eq=False, kw_only=True)
class NoAverage(Adaptive):
    """`adaptive` without the average (14): it reports its latest point x as its strategy."""

    @property
    def strategy(self) -> Floats:
        """The agents' latest points (seeds, agents, dimension), in place of their average."""
        return self.mean


@dataclass(eq=False, kw_only=True)
class PathAverage(Adaptive):
    """`adaptive` with m₁ (15), an average of projected points, in place of the average x̄ (14)."""

    @property
    def strategy(self) -> Floats:
        """The strategy (seeds, agents, dimension) of `Adaptive`, from an average of its path.

        Reading it overwrites `self.average`, the average of unprojected steps, with a copy of the
        running average of the projected points, m₁ in equation (15) of docs/equations.md.
        """
        self.average = self.trend.once.copy()
        return super().strategy


@dataclass(eq=False, kw_only=True)
class NoMeanPrice(Adaptive):
    """`adaptive` that learns from a night's whole bill, without taking out the mean price (10)."""

    def _subtract_mean_price(self, costs: Floats) -> Floats:
        """Return `costs` unchanged, where `Adaptive` would subtract energy × mean price."""
        return costs


@dataclass(eq=False, kw_only=True)
class RowsInOrder(Orthogonal):
    """`orthogonal` whose coordinates take the Hadamard matrix's rows 1, 2, 3, … in turn (18)."""

    def begin(self) -> None:
        """Set up the learner as `Orthogonal` does, but with its probe patterns in plain order.

        The coordinates take rows 1, 2, 3, … of the Hadamard matrix in turn. No row then counts as
        unused, so none serves to detect a drift within a block.
        """
        super().begin()
        self._hadamard_rows = np.broadcast_to(
            1 + np.arange(self._hadamard_rows[0].size).reshape(self._hadamard_rows[0].shape),
            self._hadamard_rows.shape,
        )
        self._drift_row_is_unused = False


@dataclass(eq=False, kw_only=True)
class NoCritic(Responsive):
    """`responsive` without its critic (28), the model that forecasts the bills."""

    def restart(self) -> None:
        """Restart as `Responsive` does, and then switch off the critic, which forecasts the bills.

        `self.critic` is replaced by one whose huge ridge penalty keeps its weights at about 0.
        """
        super().restart()
        self.critic = Critic(self.sets.shape, NEVER, self.outlier)


#: What the column "Taken away by" says of each of the variants above.
_VARIANT_LABELS: dict[type[ScaledLearner], str] = {
    NoOverlap: "1 for f/n",
    NoAverage: "reports x",
    PathAverage: "m₁ for x̄",
    NoMeanPrice: "the whole bill",
    RowsInOrder: "rows 1, 2, 3, …",
    NoCritic: "β = 0",
}


class Ablation(NamedTuple):
    """One part of a learner, how to remove it, and a case in which its removal shows.

    Attributes:
        part: the part's name in the table, with the number of its equation.
        change: the options that switch the part off, or a variant of the learner that lacks it.
        case: a key of `CASES`, or the name of a built-in game.
        rounds: the round at which the error is measured.
    """

    part: str
    change: dict[str, Any] | type[ScaledLearner]
    case: str
    rounds: int


# The names of the cases that are long, or that several ablations share.
_BAD_BILLS = "paper, 1% of bills read tenfold"
_MANY_BAD_BILLS = "paper, N = 30, 1% of bills read tenfold"
_WIDE_BOUNDS = "Cournot with bounds of 1e6"
_NOISY = "paper, cost noise 0.1"
_CIRCLING = "shifted-bilinear (gap)"
_LITTLE_NEED = "cars that need little, cost noise 0.1 (gap)"
#: The part and the change of an ablation that all our learners have.
_NO_RESCALING = "(2) the scale", {"patience": int(NEVER)}
#: For each learner, the fields of each of its ablations.
_ABLATION_ROWS: dict[str, list[tuple[Any, ...]]] = {
    "adaptive": [
        (*_NO_RESCALING, _WIDE_BOUNDS, 2000),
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
        (*_NO_RESCALING, "a contest with bounds of 1e6", 2000),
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
        (*_NO_RESCALING, _WIDE_BOUNDS, 2000),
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
        (*_NO_RESCALING, _WIDE_BOUNDS, 2000),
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
ABLATIONS = {name: [Ablation(*row) for row in rows] for name, rows in _ABLATION_ROWS.items()}


def _make_case(name: str, rounds: int) -> Case:
    """Return the case `name` of `CASES`, or else that built-in game, measured at round `rounds`."""
    return replace(CASES.get(name, Case(name)), rounds=(rounds,))


@cache
def _baseline_error(learner: str, case: Case, seeds: Sequence[int]) -> float:
    """Return the unchanged `learner`'s median error over `seeds` in `case`, and cache it."""
    return median_scores(case, learner, seeds)[0]


def measure_ablation(learner: str, ablation: Ablation, seeds: Sequence[int]) -> tuple[float, float]:
    """Play `learner` with and without the part of `ablation`, and return the two median errors.

    The medians are over `seeds`, in the ablation's case and at its round. The error with the part
    comes first, and is cached, so `seeds` must be hashable.
    """
    case = _make_case(ablation.case, ablation.rounds)
    if isinstance(ablation.change, dict):
        ablated = LEARNERS[learner].with_options(ablation.change)
    else:
        ablated = Recipe(ablation.change, "")
    return _baseline_error(learner, case, seeds), median_scores(case, ablated, seeds)[0]


def _describe_change(change: dict[str, Any] | type[ScaledLearner]) -> str:
    """Return the text that says how an ablation removes a part of a learner.

    A `change` that is a dict of options gives text such as "leak = 0". One that is a variant of the
    learner's class gives its label in `_VARIANT_LABELS`.
    """
    if not isinstance(change, dict):
        return _VARIANT_LABELS[change]
    return ", ".join(f"{option} = {_format_option(value)}" for option, value in change.items())


def _format_option(value: Any) -> str:
    """Return a number, or a sequence of numbers, as short text such as "1e9" or "0.5, 0.9"."""
    if isinstance(value, Sequence):
        return ", ".join(map(_format_option, value))
    return f"{value:.4g}".replace("e+0", "e").replace("e-0", "e-")


def tabulate_ablations(seeds: Sequence[int] = range(1000, 1010)) -> Iterator[Table]:
    """Play every ablation on `seeds`, and yield for each learner a table of the median errors."""
    header = ["Part", "Taken away by", "Case", "Round", "With it", "Without"]
    for learner, ablations in ABLATIONS.items():
        rows = [
            [
                ablation.part,
                _describe_change(ablation.change),
                ablation.case,
                f"{ablation.rounds:,}",
                *map(format_number, measure_ablation(learner, ablation, seeds)),
            ]
            for ablation in ablations
        ]
        title = f"{learner}: the error, as a median over {len(seeds)} seeds from {seeds[0]:,}"
        yield Table(title, header, rows)


def tabulate_options() -> Iterator[Table]:
    """Yield tables of our learners' options and defaults, one for each class that declares some.

    The tables are read from the classes' source code. There, a one-line comment `#: (n) ...` above
    each group of options gives the number of its equation, and its meaning.
    """
    rules = {name: LEARNERS[name].rule for name in (*OURS, "mpc")}
    owners = {"All but mpc": ScaledLearner, "adaptive and orthogonal": BlockDescent} | rules
    pattern = r"#: \((\d+)\) (.*)\n((?:    \w+: .* = .*\n)+)"
    for title, owner in owners.items():
        rows = []
        for equation, meaning, declarations in re.findall(pattern, inspect.getsource(owner)):
            names = re.findall(r"(\w+): ", declarations)
            defaults = "; ".join(_describe_default(name, owner, rules) for name in names)
            rows.append(["; ".join(names), defaults, equation, meaning.replace("`", "")])
        yield Table(title, ["Option", "Default", "Equation", "Meaning"], rows)


def _describe_default(name: str, owner: type, rules: dict[str, Any]) -> str:
    """Return the default of the option `name` in the class `owner`, as text.

    `rules` holds the learners' classes by name. Those that inherit from `owner` but have another
    default follow in brackets, as in "4 (planner 8)".
    """
    default = getattr(owner, name)
    overrides = [
        f"{learner} {_format_option(getattr(rule, name))}"
        for learner, rule in rules.items()
        if issubclass(rule, owner) and getattr(rule, name) != default
    ]
    text = _format_option(default)
    return f"{text} ({', '.join(overrides)})" if overrides else text
