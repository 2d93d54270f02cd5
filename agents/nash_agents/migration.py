"""Converting the state that an earlier revision of one of our learners saved in a file.

The strategy is kept, and so is all other state that the current revision can use. A block of
probes that was under way is begun again.
"""

from functools import singledispatch
from typing import Any

import numpy as np

from nash_agents.learners.adaptive import Adaptive
from nash_agents.learners.base import Learner
from nash_agents.learners.orthogonal import Orthogonal
from nash_agents.learners.planner import Planner
from nash_agents.learners.responsive import Responsive
from nash_agents.state import damaged_file_error, restore, state_of
from nash_env.numerics.arrays import Floats

State = dict[str, Any]
#: For the state that `adaptive` and `orthogonal` share: each attribute's key in revision 2.
_DESCENT_KEYS_IN_REVISION_2 = {
    "level": "age.jump.level",
    "moving_range": "age.jump.leaps.size",
    "noise": "noise.size",
    "cost_range": "noise.stake",
    "variation": "stride.variation",
}


@singledispatch
def migrate(learner: Learner, revision: int, old: State, pending: Floats | None) -> None:
    """Fill a newly built `learner`, in place, from the state `old` of an earlier `revision`.

    `pending` is the action that awaits its cost, or None. A learner with no function registered
    in this module is left to its method `migrate`, which by default raises InputError.
    """
    learner.migrate(old, pending)


def _copy_entries(target: object, old: State, *same_names: str, **old_keys: str) -> None:
    """Set attributes of `target`, a learner or one of its parts, from the saved state `old`.

    Each of `same_names` is both an attribute and its key in `old`. Each keyword is an attribute,
    and its value is the key in `old` whose entry is copied to it.
    """
    restore(target, {name: old[name] for name in same_names})
    restore(target, {name: np.copy(old[key]) for name, key in old_keys.items()})


def _restore_all(learner: Learner, old: State, new_names: tuple[str, ...]) -> None:
    """Put the whole saved state `old` into `learner`.

    Only the attributes `new_names` may be absent from `old`, and they keep their initial values.
    Raises InputError if any other is absent.
    """
    if missing := state_of(learner).keys() - old.keys() - set(new_names):
        raise damaged_file_error(f"The saved {min(missing)!r} is missing.")
    restore(learner, old)


def _require_shape(old: State, *keys: str, shape: tuple[int, ...]) -> None:
    """Raise InputError unless the entries `keys` of the saved state `old` all have this `shape`.

    NumPy would otherwise broadcast an array of the wrong shape in silence.
    """
    for key in keys:
        if np.shape(old[key]) != shape:
            raise damaged_file_error(f"The saved {key!r} does not fit the action set.")


@migrate.register
def _migrate_adaptive(learner: Adaptive, revision: int, old: State, pending: Floats | None) -> None:
    """Fill a new `adaptive` learner, in place, from the saved state `old` of revision 1, 2 or 3.

    For revisions 1 and 2 a new block of probes is drawn. Its first probe is replaced by `pending`,
    the action that awaits its cost, unless that is None.
    """
    if revision == 3:  # It lacks only the sums for a mean price, which begin at 0.
        _restore_all(learner, old, new_names=("energy", "energy_bills", "energy_squares"))
        return

    _require_shape(old, "mean", "estimate", shape=learner.mean.shape)
    probe_centre = old["mean"]
    learner.mean = probe_centre
    learner.restart()
    if revision == 1:
        _copy_entries(learner, old, "gradient", "estimate", average="target")
        learner.age = learner.age + old["block"] - 1
        learner.variation = 2 * old["variation"]
        learner.level = old.get("baseline", learner.level)
    else:
        _require_shape(old, "lazy", "age.trend.last", "average.value", shape=learner.mean.shape)
        _copy_entries(
            learner, old, "estimate", gradient="regression.gradient", **_DESCENT_KEYS_IN_REVISION_2
        )
        _copy_entries(
            learner, old, mean="age.trend.last", spread="regression.spread.size", row="slot"
        )
        _copy_entries(learner.trend, old, once="age.trend.once", twice="age.trend.twice")
        learner.age = old["age.blocks"] - 1
        learner.overshoot = old["lazy"] - learner.mean
        # Revision 2's strategy: its average, extrapolated along the trend.
        squared_evidence = old["age.trend.evidence"] ** 2
        lag = learner.trend.once - learner.trend.twice
        extrapolation = 1.5 * squared_evidence / (1 + squared_evidence) * lag
        learner.average = old["average.value"] + extrapolation

    learner.start_block(probe_centre, learner.next_width(), revision == 1)
    if pending is not None:
        learner.played[0] = pending


@migrate.register
def _migrate_orthogonal(
    learner: Orthogonal, revision: int, old: State, pending: Floats | None
) -> None:
    """Fill a new `orthogonal` learner, in place, from the saved state `old` of revision 1 or 2.

    The block of probes under way is marked void, so that nothing is learned from it. So `pending`,
    the action that awaits its cost, is not used.
    """
    _require_shape(old, "mean", "lead", shape=learner.mean.shape)
    _copy_entries(learner, old, "mean", "lead", "move", "width", estimate="gradient")
    if revision == 1:
        _copy_entries(
            learner, old, "average", "variation", secant="step", moves="travel", changes="variation"
        )
        learner.age = learner.age + 1
    else:
        _copy_entries(
            learner, old, secant="secant.rate", moves="secant.travel", changes="secant.variation"
        )
        _copy_entries(learner, old, **_DESCENT_KEYS_IN_REVISION_2)
        learner.age = old["age.blocks"] - 1
        _copy_entries(learner, old, average="mean" if old["drifting"].any() else "average.value")

    # Neither revision saved `products`. A value of 0 means that the game circles, so an agent that
    # had given up its long steps goes on without them.
    gave_up_long_steps = old["cautious"] > 0 if revision == 1 else _ran_out_of_patience(old)
    takes_long_steps = ~gave_up_long_steps
    learner.products = takes_long_steps * np.sqrt(learner.moves * learner.changes)

    learner.start_block()
    # Counting all of this block's costs as refused makes the block void.
    learner.gating.tally[..., 0] = learner.block


def _ran_out_of_patience(old: State) -> Any:
    """Return a mask that is true for the agents that had given up taking long steps.

    `old` is the state that revision 2 of the learner `orthogonal` saved.
    """
    return old["patience.waited"] >= 10 + 4 * old["patience.earned"]


@migrate.register
def _migrate_responsive(
    learner: Responsive, revision: int, old: State, pending: Floats | None
) -> None:
    """Fill a new `responsive` learner, in place, from an earlier revision's saved state `old`.

    The learner's `round` must already be the saved one. `revision` and `pending` are not used.
    """
    feature_keys = [key for key in old if key.startswith("features.")]
    _copy_entries(learner, old, "weights", "prices", "signs", "bills", *feature_keys)
    _copy_entries(learner, old, aims="wanted", variation="stride.variation")
    learner.average = old["average.value"].reshape(learner.average.shape)
    learner.mean = learner.sets.project(learner.average[..., 0, :])
    learner.age = learner.age + (learner.round - 1) // learner.block
    learner.set_amplitude()


@migrate.register
def _migrate_planner(learner: Planner, revision: int, old: State, pending: Floats | None) -> None:
    """Fill a new `planner` learner, in place, from the saved state `old` of `revision` 1 or 2.

    `pending` is not used.
    """
    if revision == 1:
        restore(learner, old | {"monitor.cusum": np.concatenate(old["monitor.cusum"], -1)})
    else:
        _restore_all(learner, old, new_names=("last_plan",))
