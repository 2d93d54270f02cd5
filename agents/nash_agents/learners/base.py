"""`Learner`, the base class of every learning rule, and `Adapter`, for rules written by others."""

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
from nash_env.numerics.arrays import Floats, as_finite, divide_or_zero, norm
from nash_env.observation import Ending, View
from nash_env.sets import ActionSet

#: The fields of a learner that the library fills in. Every other field is a user's option.
_NON_OPTION_FIELDS = ("sets", "random", "seats", "view")


class DivergenceError(NashEnvError):
    """A learner's actions, or their costs, are no longer finite."""


@dataclass(frozen=True)
class Seats:
    """The positions of a learner's agents in the game, for a learner that sets `needs_seats`.

    Attributes:
        index: each agent's number in the whole game, of shape (agents,).
        n_agents: the number of agents in the whole game.
        max_dimension: the largest dimension of any agent's action.
    """

    index: NDArray[np.int64]
    n_agents: int
    max_dimension: int


@dataclass(eq=False)
class Learner(ABC):
    """One learning rule, run for many seeds and agents at once, each independent of the others.

    In each round the caller passes any observation to `look`, plays the actions from `propose`, and
    passes their costs to `update`. Actions have the shape (seeds, agents, d), costs
    (seeds, agents, 1) and observations (seeds, agents, features). A *row* is one agent of one seed.

    The dataclass fields are the options. The public arrays, numbers and `Part`s that a learner
    sets, as in `begin`, are its state, which a policy saves.

    Attributes:
        sets: the agents' own action sets, stacked.
        random: the agents' random numbers.
        seats: the agents' numbers in the game, or None unless the class sets `needs_seats`.
        start: the first strategy: "uniform" on the set, its "centre", or a point to project.
        view: the layout of an observation.
        round: the number of the round being played, from 1.
        mean: each agent's current point, (seeds, agents, d). It begins at `start`.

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

    #: Whether every action that the learner plays lies in its action set.
    feasible: ClassVar[bool] = True
    #: What an agent must know beyond its own set and its own costs. Reports show this text.
    knows: ClassVar[str] = "nothing"
    #: Whether the learner must be told its agents' numbers in the game, as `seats`.
    needs_seats: ClassVar[bool] = False
    #: Whether the strategy is a function of the observation. `respond` evaluates that function.
    observes: ClassVar[bool] = False
    #: Whether a `Policy` that is built without an environment reads its observation as the price.
    expects_price: ClassVar[bool] = False
    #: Whether the learner acts step by step in a game with state. If not, on nights it plans each
    #: whole night at once.
    by_period: ClassVar[bool] = False
    #: False for a fixed rule, which may play a game with state even though it ignores the state.
    learns: ClassVar[bool] = True
    #: Whether the learner plays only charging games.
    charges: ClassVar[bool] = False
    #: Whether the learner plays only games of nights.
    needs_nights: ClassVar[bool] = False
    #: The version of the rule. Increase it when a released rule changes, so that results of the two
    #: versions are never mixed.
    revision: ClassVar[int] = 1
    #: Whether seeds that share a batch run faster than they would apart.
    batches: ClassVar[bool] = True
    #: If the state is more than arrays and numbers, so that `Policy.save` must refuse it, the
    #: advice that ends the error message. Empty if the learner can be saved.
    saving_advice: ClassVar[str] = ""
    #: Rough costs of one agent, for `footprint`: the seconds that a step takes, and the bytes of
    #: memory. Each is a pair: the amount for each coordinate, and a fixed amount.
    seconds: ClassVar[tuple[float, float]] = (2e-8, 0.0)
    memory: ClassVar[tuple[float, float]] = (200.0, 0.0)

    def __post_init__(self) -> None:
        """Finish a new learner: set `round` to 1 and `mean` to its first point, and call `begin`.

        `mean`, (seeds, agents, d), is the point that the option `start` describes, and may be drawn
        at random. Options that are declared as a `Schedule` are first converted to one. Raise
        InputError for a bad start or schedule.
        """
        for option in fields(self):
            if option.type == Schedule:
                setattr(self, option.name, as_schedule(getattr(self, option.name), option.name))
        self.round = 1
        self._ending: Ending | None = None
        # A constant observation is all ones. Any other is all zeros until the first `look`.
        fill_value = 1.0 if self.view.constant else 0.0
        self._observations = np.full((*self.sets.shape[:2], self.view.size), fill_value)
        self.mean = self._first_point()
        self.begin()

    @classmethod
    def arguments(cls, options: Mapping[str, Any]) -> dict[str, Any]:
        """Return the constructor's keyword arguments for a user's `options`.

        Raise InputError if the class has no option of one of those names.
        """
        names = [option.name for option in fields(cls) if option.name not in _NON_OPTION_FIELDS]
        require_known(f"{cls.__name__} option", options, names)
        return dict(options)

    @classmethod
    def ineffective_options(cls, options: Mapping[str, Any]) -> dict[str, str]:
        """Find the options that have no effect because of the values in `options`.

        Return a dict from each such option's name to the name of the option that disables it. By
        default it is empty.
        """
        return {}

    @classmethod
    def footprint(cls, options: Mapping[str, Any], d: int, view: View) -> tuple[float, float]:
        """Estimate one agent's seconds for a step, and its bytes of memory, as a pair.

        The agent has these `options`, actions of `d` coordinates and observations laid out as
        `view`. By default, the estimate comes from `d` and the class's `seconds` and `memory`.
        """
        return d * cls.seconds[0] + cls.seconds[1], d * cls.memory[0] + cls.memory[1]

    @property
    def options(self) -> dict[str, Any]:
        """The value of every option by name, including the defaults."""
        return {
            option.name: getattr(self, option.name)
            for option in fields(self)
            if option.name not in _NON_OPTION_FIELDS
        }

    def _first_point(self) -> Floats:
        """Return the first `mean`, (seeds, agents, d), as the option `start` describes it.

        A "uniform" start draws random numbers. Raise InputError if `start` is not valid.
        """
        if isinstance(self.start, str):
            require_known("start", [self.start], ["uniform", "centre"])
            return self.random.points() if self.start == "uniform" else self.sets.centre.copy()
        point = as_finite(self.start, "start")
        if point.shape not in ((), self.sets.shape[2:], self.sets.shape[1:]):
            raise InputError(
                f"start must be a number or an action of shape {self.sets.shape[2:]}, not of shape "
                f"{point.shape}."
            )
        return self.sets.project(np.broadcast_to(point, self.sets.shape))

    def begin(self) -> None:  # noqa: B027
        """Check the options and set up any state beyond `mean`, the first point.

        The constructor calls this once. By default it does nothing.
        """

    def look(self, observations: Floats) -> None:
        """Store this round's `observations`, (seeds, agents, features), for `observed` to return.

        Callers skip this in a game whose observation is a constant.
        """
        self._observations = observations

    def observed(self) -> Floats:
        """Return this round's observations, of shape (seeds, agents, features)."""
        return self._observations

    @abstractmethod
    def propose(self) -> Floats:
        """Return the actions to play in this round, of shape (seeds, agents, d).

        This may draw random numbers, and store what `update` will need.
        """

    @abstractmethod
    def update(self, costs: Floats) -> None:
        """Learn from the `costs`, (seeds, agents, 1), of the actions last proposed."""

    def end_step(self, costs: Floats, ending: Ending | None) -> None:
        """Store `ending` for `ended` to return, learn from `costs`, and go on to the next round.

        `costs` are (seeds, agents, 1). `ending` says whose episodes ended in this step, and is None
        if no episode did.
        """
        self._ending = ending
        self.advance(costs)

    def advance(self, costs: Floats) -> None:
        """Learn from the `costs`, (seeds, agents, 1), by calling `update`, and add 1 to `round`."""
        self.update(costs)
        self.round += 1

    def ended(self) -> Ending | None:
        """Return how each seed's episode ended in this step, or None if no episode ended.

        Call this within `update`, where it refers to the step whose costs are being learned from.
        """
        return self._ending

    @property
    def waits_for_episodes(self) -> bool:
        """Whether the learner trains only when an episode ends."""
        return False

    @property
    def remembers_last_observations(self) -> bool:
        """Whether `respond_many` remembers its last call, so that the order of calls matters.

        If so, each of its observations may continue the one at the same index in the last call.
        """
        return False

    @property
    def strategy(self) -> Floats:
        """The learned action of each agent, (seeds, agents, d): feasible, with no exploration."""
        return self.mean

    def respond(self, observations: Floats) -> Floats:
        """Return the strategy, (seeds, agents, d), for other `observations` than this round's.

        `observations` are (seeds, agents, features). Nothing is learned, and nothing changes unless
        the learner `remembers_last_observations`.
        """
        current_observations = self._observations
        self._observations = observations
        try:
            return self.strategy
        finally:
            self._observations = current_observations

    def respond_many(self, observations: Floats) -> Floats:
        """Return what `respond` gives for each of a batch of `observations`.

        They are (batch, seeds, agents, features), and the result is (batch, seeds, agents, d).
        """
        return np.array([self.respond(observation.copy()) for observation in observations])

    def whole_strategies(self, cases: Sequence[Cases], announced: Floats) -> Floats | None:
        """Return the profile that each agent would charge for every stay of a game of nights.

        `cases` holds each seed's pool of stays and its price scenarios, and `announced` the
        announced prices, (seeds, 1, periods). The result is (seeds, agents, stays, periods), with
        an axis of scenarios before the last if the profiles depend on them. The default is None,
        which means that the scorer must play the nights to find out.
        """
        return None

    def unwrap(self) -> tuple["Learner", dict[str, Any]]:
        """Return the learner whose state a policy file holds, and extra entries for its header.

        By default these are this learner and no entries. A wrapper returns its inner learner.
        """
        return self, {}

    def restore_wrapping(self, header: Mapping[str, Any]) -> None:  # noqa: B027
        """Restore a wrapper's state from the entries that `unwrap` put in a policy file's `header`.

        By default there are no such entries, and this does nothing.
        """

    def export_models(self) -> dict[str, NDArray[Any]]:
        """Return the models that outside code has trained, as named arrays for a team's file.

        Examples are the weights of stable-baselines3's networks. By default there are none.
        """
        return {}

    def import_models(self, arrays: Mapping[str, NDArray[Any]]) -> None:  # noqa: B027
        """Load the models from the `arrays` that `export_models` gave. By default, do nothing."""

    def propose_on(self, sets: ActionSet) -> Floats:
        """Return the profiles to charge tonight, (seeds, agents, periods), within tonight's `sets`.

        On nights, this is called in place of `propose`. By default it projects that proposal.
        """
        return sets.project(self.propose())

    def respond_on(self, sets: ActionSet, observations: Floats) -> Floats:
        """Return the strategy for `observations` as profiles within the stays' action `sets`.

        On nights, this is called in place of `respond`. By default it projects that response.
        `sets` may have further axes before (seeds, agents, periods), and the result then has too.
        """
        return sets.project_onto_each(self.respond(observations))

    def itemise(self, costs: Floats) -> None:  # noqa: B027
        """Receive a night's `costs` by period, (seeds, agents, periods). By default, ignore them.

        On nights that are billed by period, this is called just before `update` gets their sum.
        """

    def migrate(self, old: dict[str, Any], pending: Floats | None) -> None:
        """Load the state `old` that an earlier revision of the rule saved, or raise InputError.

        `old` holds the saved arrays and numbers by name. `pending` is the action that awaited its
        cost, if any. This default always raises. The conversions for the built-in learners are in
        `nash_agents.migration`.
        """
        raise InputError(
            f"The policy was saved under an earlier revision of {type(self).__name__}, whose "
            "state cannot be converted. Load it with the version of nash-env that saved it, or "
            "train a new policy."
        )

    def close(self) -> None:  # noqa: B027
        """Release any resources that would outlive the learner. By default there are none."""

    def direction(self) -> Floats:
        """Draw a uniform unit vector in each set's affine hull, of shape (seeds, agents, d).

        The vector is zero for a set that is a single point.
        """
        gaussian = self.sets.tangent(self.random.normal())
        return gaussian * divide_or_zero(1.0, norm(gaussian))


@dataclass(eq=False, kw_only=True)
class Adapter(Learner):
    """A learner that wraps code with options of its own, such as an RL library or a user's class.

    Attributes:
        settings: all of the user's options by name, which are passed on to the wrapped code.
    """

    settings: Mapping[str, Any] = field(default_factory=dict)

    batches = False

    @classmethod
    def arguments(cls, options: Mapping[str, Any]) -> dict[str, Any]:
        """Return the constructor's keyword arguments: all `options`, unchecked, as `settings`."""
        return {"settings": dict(options)}

    @property
    def options(self) -> dict[str, Any]:
        """A copy of `settings`, the options that are passed on to the wrapped code."""
        return dict(self.settings)
