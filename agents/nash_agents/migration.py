"""Going on from the state that an earlier revision of one of our rules stored.

The strategy stays what it was, and so does all that today's rule can use. A block of probes that
was under way is begun again.
"""

from functools import singledispatch
from typing import Any

import numpy as np

from nash_agents.learners.adaptive import Adaptive
from nash_agents.learners.base import Learner
from nash_agents.learners.orthogonal import Orthogonal
from nash_agents.learners.planner import Planner
from nash_agents.learners.responsive import Responsive
from nash_agents.state import restore, state_of
from nash_env.errors import InputError
from nash_env.numerics.arrays import Floats

State = dict[str, Any]
#: Today's names, and those of revision 2, for what `adaptive` and `orthogonal` share.
_DESCENT = {
    "level": "age.jump.level",
    "moving_range": "age.jump.leaps.size",
    "noise": "noise.size",
    "cost_range": "noise.stake",
    "variation": "stride.variation",
}


@singledispatch
def migrate(learner: Learner, revision: int, old: State, pending: Floats | None) -> None:
    """Fill a new `learner` from the `old` state, and from the action that awaits its cost."""
    learner.migrate(old, pending)


def _take(learner: object, old: State, *same: str, **renamed: str) -> None:
    restore(learner, {name: old[name] for name in same})
    restore(learner, {name: np.copy(old[before]) for name, before in renamed.items()})


def _take_all(learner: Learner, old: State, but_for: tuple[str, ...]) -> None:
    """Restore an `old` state that has all of today's names, `but_for` some new ones."""
    if missing := state_of(learner).keys() - old.keys() - set(but_for):
        raise InputError(f"Its {min(missing)!r} is missing.")
    restore(learner, old)


def _fitting(old: State, *names: str, like: Floats) -> None:
    """Refuse what would be broadcast in silence."""
    for name in names:
        if np.shape(old[name]) != like.shape:
            raise InputError(f"Its {name!r} does not fit its action set.")


@migrate.register
def _adaptive(learner: Adaptive, revision: int, old: State, pending: Floats | None) -> None:
    if revision == 3:  # it lacks only the sums for a mean price, which begin at 0
        _take_all(learner, old, but_for=("energy", "energy_bills", "energy_squares"))
        return
    _fitting(old, "mean", "estimate", like=learner.mean)
    learner.mean = about = old["mean"]
    learner.restart()
    if revision == 1:
        _take(learner, old, "gradient", "estimate", average="target")
        learner.age, learner.variation = learner.age + old["block"] - 1, 2 * old["variation"]
        learner.level = old.get("baseline", learner.level)
    else:
        _fitting(old, "lazy", "age.trend.last", "average.value", like=learner.mean)
        _take(learner, old, "estimate", gradient="regression.gradient", **_DESCENT)
        _take(learner, old, mean="age.trend.last", spread="regression.spread.size", row="slot")
        _take(learner.trend, old, once="age.trend.once", twice="age.trend.twice")
        learner.age, learner.overshoot = old["age.blocks"] - 1, old["lazy"] - learner.mean
        square, lag = old["age.trend.evidence"] ** 2, learner.trend.once - learner.trend.twice
        learner.average = old["average.value"] + 1.5 * square / (1 + square) * lag
    learner.start_block(about, learner.next_width(), revision == 1)
    if pending is not None:
        learner.played[0] = pending


@migrate.register
def _orthogonal(learner: Orthogonal, revision: int, old: State, pending: Floats | None) -> None:
    _fitting(old, "mean", "lead", like=learner.mean)
    _take(learner, old, "mean", "lead", "move", "width", estimate="gradient")
    if revision == 1:
        _take(
            learner, old, "average", "variation", secant="step", moves="travel", changes="variation"
        )
        learner.age = learner.age + 1
    else:
        _take(learner, old, secant="secant.rate", moves="secant.travel", changes="secant.variation")
        _take(learner, old, **_DESCENT)
        learner.age = old["age.blocks"] - 1
        _take(learner, old, average="mean" if old["drifting"].any() else "average.value")
    # Neither kept these. One that had given up its long steps goes on without them.
    circled = old["cautious"] > 0 if revision == 1 else _ran_out_of_patience(old)
    learner.products = ~circled * np.sqrt(learner.moves * learner.changes)
    learner.start_block()
    learner.gating.tally[..., 0] = learner.block  # as if all were refused, so this block is void


def _ran_out_of_patience(old: State) -> Any:
    return old["patience.waited"] >= 10 + 4 * old["patience.earned"]


@migrate.register
def _responsive(learner: Responsive, revision: int, old: State, pending: Floats | None) -> None:
    features = [name for name in old if name.startswith("features.")]
    _take(learner, old, "weights", "prices", "signs", "bills", *features)
    _take(learner, old, aims="wanted", variation="stride.variation")
    learner.average = old["average.value"].reshape(learner.average.shape)
    learner.mean = learner.sets.project(learner.average[..., 0, :])
    learner.age = learner.age + (learner.round - 1) // learner.block
    learner.set_amplitude()


@migrate.register
def _planner(learner: Planner, revision: int, old: State, pending: Floats | None) -> None:
    if revision == 1:
        restore(learner, old | {"monitor.cusum": np.concatenate(old["monitor.cusum"], -1)})
    else:
        _take_all(learner, old, but_for=("last_plan",))
