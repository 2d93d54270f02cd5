"""The protocol that every learner fits."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, fields
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nash_agents.schedules import Schedule, as_schedule
from nash_agents.streams import Streams
from nash_env.errors import InputError, NashEnvError, require_known
from nash_env.nights.sets import Cases
from nash_env.numerics.arrays import Floats, as_finite, norm, ratio
from nash_env.observation import Ending, View
from nash_env.sets import ActionSet

_GIVEN = ("sets", "random", "seats", "view")  # the fields that are not options


class DivergenceError(NashEnvError):
    """A learner's actions, or their costs, are no longer finite."""


@dataclass(frozen=True)
class Seats:
    """Where the agents sit. Only a learner that sets `needs_seats` is told.

    Attributes:
        index: each agent's number, (N,), among the `n_agents` of the whole game.
        width: the largest dimension of any agent's action.
    """

    index: NDArray[np.int64]
    n_agents: int
    width: int


@dataclass(eq=False)
class Learner(ABC):
    """One rule, run for S seeds × N agents at once, with every row independent of the others.

    Each round the caller lets it `look` at any observation, plays `propose()`, and hands the costs
    to `update`. Actions are (S, N, d), costs (S, N, 1) and observations (S, N, k). Dataclass fields
    are the options; arrays, numbers and `Part`s set in `begin` are the state that a policy saves.

    Attributes:
        sets: the agents' own action sets, stacked.
        random: their random numbers.
        start: the first strategy: "uniform" on the set, its "centre", or a point to project.
        view: what an observation holds.
        round: the number of the round being played, from 1.

    >>> import nash_agents, nash_env
    >>> class Halving(Learner):
    ...     def propose(self):
    ...         return self.mean
    ...
    ...     def update(self, costs):
    ...         self.mean = self.mean / 2
    >>> nash_agents.Policy(nash_env.Box(0, 8), learner=Halving, start="centre").act().tolist()
    [4.0]
    """

    sets: ActionSet
    random: Streams
    seats: Seats | None = None
    _: KW_ONLY
    start: str | ArrayLike = "uniform"
    view: View = field(default_factory=View)

    #: Whether every action that it plays lies in its set.
    feasible: ClassVar[bool] = True
    #: What an agent must know beyond its own set and its own costs.
    knows: ClassVar[str] = "nothing"
    needs_seats: ClassVar[bool] = False
    #: Whether its strategy is a function of what it observes, which `respond` gives.
    observes: ClassVar[bool] = False
    #: Whether a policy that is built by hand takes its observation for the price.
    expects_price: ClassVar[bool] = False
    #: Whether it acts step by step in a game with state. If not, on nights it plans each night.
    by_period: ClassVar[bool] = False
    #: False for a fixed rule, which needs no answer to a state in order to play a game with one.
    learns: ClassVar[bool] = True
    #: Whether it plays charging games only.
    charges: ClassVar[bool] = False
    #: Whether it plays games of nights only.
    needs_nights: ClassVar[bool] = False
    #: Raised when a released rule changes, so that results of the two are never mixed.
    revision: ClassVar[int] = 1
    #: Whether seeds that share a batch run faster than they would apart.
    batches: ClassVar[bool] = True
    #: What to do instead, if its state is more than arrays and numbers.
    saving_advice: ClassVar[str] = ""
    #: Estimates for planning: seconds, and bytes, for each coordinate and for each agent.
    seconds: ClassVar[tuple[float, float]] = (2e-8, 0.0)
    memory: ClassVar[tuple[float, float]] = (200.0, 0.0)

    def __post_init__(self) -> None:
        for option in fields(self):
            if option.type == Schedule:
                setattr(self, option.name, as_schedule(getattr(self, option.name), option.name))
        self.round = 1
        self._ending: Ending | None = None
        self._observations = np.full(
            (*self.sets.shape[:2], self.view.size), float(self.view.constant)
        )
        self.mean = self._first_point()
        self.begin()

    @classmethod
    def arguments(cls, options: Mapping[str, Any]) -> dict[str, Any]:
        """The constructor's keywords for a user's `options`."""
        known = [option.name for option in fields(cls) if option.name not in _GIVEN]
        require_known(f"{cls.__name__} option", options, known)
        return dict(options)

    @classmethod
    def switched_off(cls, options: Mapping[str, Any]) -> dict[str, str]:
        """Return the options that have no effect, each with the one of `options` that causes it."""
        return {}

    @classmethod
    def footprint(cls, options: Mapping[str, Any], d: int, view: View) -> tuple[float, float]:
        """Roughly, the seconds that one agent takes for a round, and its bytes."""
        return d * cls.seconds[0] + cls.seconds[1], d * cls.memory[0] + cls.memory[1]

    @property
    def options(self) -> dict[str, Any]:
        """Every option as it is in force."""
        return {f.name: getattr(self, f.name) for f in fields(self) if f.name not in _GIVEN}

    def _first_point(self) -> Floats:
        if isinstance(self.start, str):
            require_known("start", [self.start], ["uniform", "centre"])
            return self.random.points() if self.start == "uniform" else self.sets.centre.copy()
        point = as_finite(self.start, "start")
        if point.shape not in ((), self.sets.shape[2:], self.sets.shape[1:]):
            raise InputError(f"start must be a number or an action, not of shape {point.shape}.")
        return self.sets.project(np.broadcast_to(point, self.sets.shape))

    def begin(self) -> None:  # noqa: B027
        """Check the options and set up any state beyond `mean`, the first point."""

    def look(self, observations: Floats) -> None:
        """Take in what each agent observes in this round. A constant is never handed over."""
        self._observations = observations

    def observed(self) -> Floats:
        """The observations of this round."""
        return self._observations

    @abstractmethod
    def propose(self) -> Floats:
        """The actions to play in this round."""

    @abstractmethod
    def update(self, costs: Floats) -> None:
        """Learn from the costs of the actions last proposed."""

    def end_step(self, costs: Floats, ending: Ending | None) -> None:
        """`advance`, with any episode's end on show in `ended`."""
        self._ending = ending
        self.advance(costs)

    def advance(self, costs: Floats) -> None:
        """`update`, and go on to the next round."""
        self.update(costs)
        self.round += 1

    def ended(self) -> Ending | None:
        """Within `update`: how each seed's episode ended with these costs, or None if none did."""
        return self._ending

    @property
    def waits_for_episodes(self) -> bool:
        """Whether it learns only when an episode ends."""
        return False

    @property
    def recalls_questions(self) -> bool:
        """Whether `respond_many` recalls, row by row, the observations of its last call."""
        return False

    @property
    def strategy(self) -> Floats:
        """What has been learned so far: a feasible action for each agent."""
        return self.mean

    def respond(self, observations: Floats) -> Floats:
        """The strategy for other observations than this round's. It changes nothing."""
        own, self._observations = self._observations, observations
        try:
            return self.strategy
        finally:
            self._observations = own

    def respond_many(self, observations: Floats) -> Floats:
        """Return what `respond` gives for each of M `observations`, (M, S, N, k)."""
        return np.array([self.respond(each.copy()) for each in observations])

    def whole_strategies(self, cases: Sequence[Cases], announced: Floats) -> Floats | None:
        """Return its strategy in each seed's `cases` of nights, if it can tell without playing."""
        return None

    def unwrap(self) -> tuple["Learner", dict[str, Any]]:
        """Return the learner whose state a policy file holds, and more entries for its header."""
        return self, {}

    def restore_wrapping(self, header: Mapping[str, Any]) -> None:  # noqa: B027
        """Take back the entries that `unwrap` gave for a policy file's `header`."""

    def export_models(self) -> dict[str, NDArray[Any]]:
        """Return what someone else's code has learned for it, as arrays for a team's file."""
        return {}

    def import_models(self, arrays: Mapping[str, NDArray[Any]]) -> None:  # noqa: B027
        """Take back the `arrays` that `export_models` gave."""

    def propose_on(self, sets: ActionSet) -> Floats:
        """On nights, in place of `propose`: the profiles to play on tonight's `sets`, (S, N, d)."""
        return sets.project(self.propose())

    def respond_on(self, sets: ActionSet, observations: Floats) -> Floats:
        """On nights, in place of `respond`: the strategies on `sets`, which may have more axes."""
        return sets.project_onto_each(self.respond(observations))

    def itemise(self, costs: Floats) -> None:  # noqa: B027
        """On nights that are billed by period: take in those bills (S, N, d), before `update`."""

    def migrate(self, old: dict[str, Any], pending: Floats | None) -> None:
        """Go on from an earlier revision's state. Ours do so in `nash_agents.migration`."""
        raise InputError("It was saved under an earlier revision of its rule.")

    def close(self) -> None:  # noqa: B027
        """Let go of anything that outlives the object."""

    def direction(self) -> Floats:
        """A uniform unit vector in each set's affine hull; zero for a single point."""
        gaussian = self.sets.tangent(self.random.normal())
        return gaussian * ratio(1.0, norm(gaussian))


@dataclass(eq=False, kw_only=True)
class Adapter(Learner):
    """Code with options of its own, such as someone else's. All go to it as `settings`."""

    settings: Mapping[str, Any] = field(default_factory=dict)

    batches = False

    @classmethod
    def arguments(cls, options: Mapping[str, Any]) -> dict[str, Any]:
        return {"settings": dict(options)}

    @property
    def options(self) -> dict[str, Any]:
        return dict(self.settings)
