"""The base of `adaptive`, `orthogonal`, `responsive` and `planner`: finding the actions' scale."""

from abc import abstractmethod
from dataclasses import dataclass, fields
from typing import ClassVar

import numpy as np

from nash_agents.learners.base import Learner
from nash_agents.learners.parts.metric import by_coordinate
from nash_agents.state import keep_rows_unchanged
from nash_env.errors import InputError
from nash_env.numerics.arrays import Flags, Floats, as_amount, as_count
from nash_env.numerics.compiling import Unrolled, kernel, unrolled


@dataclass(eq=False, kw_only=True)
class ScaledLearner(Learner):
    """A learner whose steps and probes are shares of its set, or of a smaller `scale`.

    Bounds such as 1e6 for "unbounded" say nothing of the actions' size. So in a very wide set, the
    scale shrinks while an agent's actions stay far below it, and the agent forgets what it learned
    at the old scale. This is equation (2) of docs/equations.md.

    Attributes:
        scale: L, each agent's scale in the actions' unit, (seeds, agents, 1).
        small: k, the number of small actions less the number of other actions, since L last shrank.
    """

    #: (2) Only a set of more than this size, in the actions' unit, gets a smaller scale.
    unbounded: float = 1e3
    #: (2) An action is small if the scale is over `slack` times its size.
    slack: float = 16.0
    #: (2) When small actions outnumber the others by `patience`, the scale is divided by `rescale`.
    patience: int = 8
    rescale: float = 4.0
    #: (2) A scale of this size, in the actions' unit, shrinks no further.
    least_scale: float = 1.0

    #: The names of the numeric options that may be 0. All others must be positive.
    may_be_zero: ClassVar[tuple[str, ...]] = ()
    #: The names of the options that may not exceed 1.
    at_most_one: ClassVar[tuple[str, ...]] = ()
    #: The smallest allowed value of some further options, by name.
    at_least: ClassVar[dict[str, int]] = {}

    def begin(self) -> None:
        """Check the options, start each agent's `scale` at the size of its set, and call `restart`.

        The scale, (seeds, agents, 1), caps the lengths of which steps and probes are shares. Raise
        InputError for a bad option.
        """
        self._check_options()
        # The size of each set by (1): each coordinate's reach in a box, and otherwise the diameter.
        self._full_span = by_coordinate(self.sets, self.sets.reach, self.sets.diameter)
        self._max_scale = self._full_span.max(-1, keepdims=True)
        self.scale = self._max_scale
        self.small = np.zeros(self.scale.shape)

        self._is_box = np.broadcast_to(self.sets.separable, self.scale.shape).astype(np.bool_)
        # An infinite minimum keeps the scale of a set that is no wider than `unbounded`.
        is_wide = self._max_scale > self.unbounded
        self._min_scale = np.where(is_wide, float(self.least_scale), np.inf)
        self._has_wide_set = bool(np.isfinite(self._min_scale).any())
        # The output buffer of `_count_small_actions`: whose scale must grow, and whose must shrink.
        self._must_rescale = np.zeros((2, *self.scale.shape), np.bool_)
        # The scale for which `span` and `reach` were last computed, and those two arrays.
        self._cached_sizes = self.scale, self._full_span, self.sets.reach
        self.restart()

    @abstractmethod
    def restart(self) -> None:
        """Reset all that the agents have learned, except `mean`, to its initial values.

        Assign new arrays and do not write into the old ones, so that `state.keep_rows_unchanged`
        can undo the reset for some agents.
        """

    def _adjust_to_smaller_scale(self) -> None:
        """Adjust the learned state after `scale` has shrunk. By default, `restart`.

        What was learned at the old scale would mislead. This acts on all agents, and the caller
        undoes the change for those whose scale did not shrink.
        """
        self.restart()

    def _span_and_reach(self) -> tuple[Floats, Floats]:
        """Return each set's size and each coordinate's range, both capped at the agent's `scale`.

        They are the properties `span`, (seeds, agents, d or 1), and `reach`, (seeds, agents, d).
        The pair is cached until `scale` is a new array, which it is whenever the scale changes.
        """
        if self._cached_sizes[0] is not self.scale:
            span = np.minimum(self._full_span, self.scale)
            reach = np.minimum(self.sets.reach, self.scale)
            self._cached_sizes = self.scale, span, reach
        return self._cached_sizes[1:]

    @property
    def span(self) -> Floats:
        """The size of each agent's set, or the agent's `scale` if that is less.

        The size is each coordinate's range in a box, and the diameter of any other set: see
        equation (1) of docs/equations.md. The shape is (seeds, agents, d) if any set is a box, and
        otherwise (seeds, agents, 1).
        """
        return self._span_and_reach()[0]

    @property
    def reach(self) -> Floats:
        """The range R of each coordinate, or the scale if that is less, (seeds, agents, d)."""
        return self._span_and_reach()[1]

    def find_scale(self, action: Floats) -> None:
        """Grow or shrink each agent's `scale` to suit its latest `action`, (seeds, agents, d).

        A scale grows when the action exceeds it. It shrinks when the actions below `scale`/`slack`
        outnumber the others by `patience`, as counted in `small`. That agent's learned state is
        then adjusted or reset. Nothing changes if no set is wider than `unbounded`. This is
        equation (2) of docs/equations.md.
        """
        if not self._has_wide_set:
            return
        # Make a new array, so that `keep_rows_unchanged` can undo the count.
        self.small = self.small.copy()
        any_must_rescale = _count_small_actions(
            action,
            self._is_box,
            self.scale,
            self._max_scale,
            self.small,
            float(self.slack),
            self.patience,
            self._min_scale,
            self._must_rescale,
            unrolled(action.shape[-1]),
        )
        if not any_must_rescale:
            return

        grows, shrinks = self._must_rescale
        self.scale = np.minimum(self.scale * np.where(grows, self.rescale, 1.0), self._max_scale)
        if shrinks.any():
            with keep_rows_unchanged(self, ~shrinks):
                self.scale = self.scale / self.rescale
                self.small = 0 * self.small
                self._adjust_to_smaller_scale()

    def _check_options(self) -> None:
        """Raise InputError if a bool, int or float option has the wrong type or is out of range.

        The class's `may_be_zero`, `at_most_one` and `at_least` give the ranges.
        """
        minimums = {"rescale": 2} | self.at_least
        for option in fields(self):
            name = option.name
            value = getattr(self, name)
            minimum = minimums.get(name, 0)
            must_be_positive = name not in self.may_be_zero
            if option.type is bool and not isinstance(value, bool | np.bool_):
                raise InputError(f"{name} must be true or false, not {value!r}.")
            if option.type is int:
                if minimum == 0 and must_be_positive:
                    minimum = 1
                as_count(value, name, minimum=minimum)
            if option.type is float:
                as_amount(value, name, positive=must_be_positive)
                if value < minimum:
                    raise InputError(f"{name} must be at least {minimum}, not {value!r}.")
                if value > 1 and name in self.at_most_one:
                    raise InputError(f"{name} must be at most 1, not {value!r}.")


@kernel
def _count_small_actions(
    action: Floats,
    is_box: Flags,
    scale: Floats,
    max_scale: Floats,
    small: Floats,
    slack: float,
    patience: int,
    min_scale: Floats,
    must_rescale: Flags,
    token: Unrolled,
) -> bool:
    """Update the counts `small` in place, and return whether any agent's scale must change.

    A count rises by 1 if `scale` is over `slack` times the size of the `action`, and otherwise
    falls by 1. The size is the largest magnitude of an entry where the set `is_box`, and the
    Euclidean length elsewhere. `must_rescale` is overwritten: its first half says where the action
    exceeds a scale that is below `max_scale`, and its second where the count has reached `patience`
    and the scale is above `min_scale`. See equation (2) of docs/equations.md.

    `action` is (seeds, agents, d), `must_rescale` is (2, seeds, agents, 1), and the other arrays
    are (seeds, agents, 1). `token` is `unrolled(d)`.
    """
    any_must_rescale = False
    for s in range(action.shape[0]):
        for i in range(action.shape[1]):
            largest = squared_length = 0.0
            for k in range(len(token) or action.shape[2]):
                largest = max(largest, abs(action[s, i, k]))
                squared_length = squared_length + action[s, i, k] ** 2
            size = largest if is_box[s, i, 0] else np.sqrt(squared_length)
            agent_scale = scale[s, i, 0]
            small[s, i, 0] += 1 if slack * size < agent_scale else -1
            must_rescale[0, s, i, 0] = agent_scale < min(size, max_scale[s, i, 0])
            must_rescale[1, s, i, 0] = (
                small[s, i, 0] >= patience and agent_scale > min_scale[s, i, 0]
            )
            any_must_rescale |= must_rescale[0, s, i, 0] | must_rescale[1, s, i, 0]
    return any_must_rescale
