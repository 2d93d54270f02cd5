"""Team files: all of a population's learners in one archive, laid out as policy files are."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from nash_agents import saving
from nash_agents.population import Group, Population, as_slice, build_learner
from nash_agents.registry import LEARNERS, Recipe, find_learner, name_of, split_head_to_head
from nash_agents.state import damaged_file_error
from nash_env.errors import InputError
from nash_env.numerics.arrays import Floats, as_count
from nash_env.numerics.generators import make_generator
from nash_env.sets.rebuilding import rebuild
from nash_env.sets.stacking import AgentSets
from nash_env.system.storage import check_format

FORMAT = 1
Header = dict[str, Any]


def pack(population: Population, pending: Floats | None, extra_header: Header) -> bytes:
    """Return the bytes of a team file for `population`. Raises InputError if it cannot be saved.

    `pending` holds the actions (seeds, agents, dimension) that await their rewards, or is None.
    The entries of `extra_header` are added to the file's header.
    """
    group_headers = []
    arrays: dict[str, Any] = {}
    for number, group in enumerate(population.groups):
        group_header, state = _describe_group(population, group, pending)
        group_headers.append(group_header)
        models = group.learner.unwrap()[0].export_models()
        arrays |= {f"state{number}.{name}": array for name, array in state.items()}
        arrays |= {f"models{number}.{name}": array for name, array in models.items()}

    header = {
        "kind": "team",
        "format": FORMAT,
        "rules": [_rule_name(side) for side in population.sides],
        "agents": population.agents,
        "sets": _describe_sets(population),
        "seeds": population.shape[0],
        "groups": group_headers,
    }
    return saving.pack_archive(header | population.view.describe() | extra_header, arrays)


def _describe_group(
    population: Population, group: Group, pending: Floats | None
) -> tuple[Header, dict[str, Floats]]:
    """Return the header entries and the state arrays to save for one `group` of `population`.

    `pending` holds the whole population's actions that await their rewards, or is None.
    """
    learner = group.learner
    entries, state = saving.describe_learner(learner)
    entries["places"] = np.arange(population.shape[1])[group.places]
    entries |= {"side": group.side, "stream": group.stream, "observation": learner.observed()}

    entries["literal_options"] = saving.as_literals(learner.options)
    if population.sides[group.side].code:
        # A user's class must get each option back exactly as it was, which JSON cannot promise.
        entries["options"] = {}
        entries["to_pass_again"] = list(learner.options)
    entries["to_pass_again"] = sorted(entries["to_pass_again"] - entries["literal_options"].keys())

    entries["pending"] = None
    if pending is not None:
        entries["pending"] = pending[:, group.places, : learner.sets.dimension]
    return entries, state


def _rule_name(recipe: Recipe) -> str:
    """Return the first name in `LEARNERS` for the class of `recipe`, or a user's "module:Class"."""
    names = (name for name, builtin in LEARNERS.items() if builtin.rule is recipe.rule)
    return next(names, name_of(recipe.code or recipe.rule))


def _describe_sets(population: Population) -> list[list[Header]]:
    """Return a JSON description of every action set, by seed and then by agent.

    If all seeds play one game, only one seed is listed. Raises InputError for a user's own class
    of set.
    """
    try:
        return [
            [action_set.describe() for action_set in roster]
            for roster in population.distinct_rosters
        ]
    except NotImplementedError as error:
        raise InputError(
            "A file cannot hold an action set of your own class. To save this team, use one of "
            "nash_env's sets, such as Box or Polytope."
        ) from error


def unpack(
    header: Header, arrays: Mapping[str, Any], user_options: Mapping[str, Any]
) -> tuple[Population, Floats | None]:
    """Rebuild the population from the `header` and the `arrays` of a team file.

    `user_options` must hold what a file cannot: a user's `learner`, and options that are code.
    Returns the population, and the actions that await their rewards, or None if there are none.
    """
    check_format(header, FORMAT, "The file")
    _check_user_options(header, user_options)

    sides = _find_sides(header["rules"], user_options.get("learner"))
    view = saving.read_view(header)
    n_seeds = as_count(header["seeds"], "The saved number of seeds")
    agents = np.array(header["agents"], np.int64)
    rosters = [AgentSets([rebuild(description) for description in sets]) for sets in header["sets"]]
    if len(header["groups"][0]["generators"]) != n_seeds or len(rosters) not in (1, n_seeds):
        raise damaged_file_error("The saved seeds, sets and generators differ in number.")
    rosters *= n_seeds // len(rosters)

    groups = []
    pending = np.zeros((n_seeds, len(agents), rosters[0].stacked.dimension))
    for number, entries in enumerate(header["groups"]):
        options = entries["options"] | saving.read_literals(entries["literal_options"])
        options |= {name: user_options[name] for name in entries["to_pass_again"]}
        recipe = replace(sides[entries["side"]], options=options, with_state=None)
        places = np.array(entries["places"], np.int64)
        generators = [make_generator(0) for _ in range(n_seeds)]  # Their states are restored below.
        learner = build_learner(recipe, rosters, agents[places], generators, view)
        group = Group(as_slice(places), learner, tuple(entries["stream"]), entries["side"])
        groups.append(group)

        state = _arrays_with_prefix(f"state{number}.", arrays)
        saved = saving.SavedLearner(entries | {"format": saving.FORMAT}, options, {}, state)
        group_pending = saved.restore(learner)
        if group_pending is not None:
            group.write(group_pending, pending)
        learner.unwrap()[0].import_models(_arrays_with_prefix(f"models{number}.", arrays))

    all_places = sorted(place for entries in header["groups"] for place in entries["places"])
    if all_places != list(range(len(agents))):
        raise damaged_file_error("The saved learners do not play each of the team's agents once.")
    is_pending = header["groups"][0]["pending"] is not None
    return Population(groups, sides, agents, rosters, view), pending if is_pending else None


def _check_user_options(header: Header, user_options: Mapping[str, Any]) -> None:
    """Raise InputError unless `user_options` name exactly the options that a team file lacks.

    `header` is the file's header. It lists the options that could not be saved, such as functions.
    The keyword `learner` is always allowed, and is required if the file holds a user's class.
    """
    required_names = [name for group in header["groups"] for name in group["to_pass_again"]]
    if any(name not in LEARNERS for name in header["rules"]):
        required_names.append("learner")  # A file must not choose what is imported.
    saving.require_passed_again(required_names, user_options)
    if unused := user_options.keys() - {"learner", *required_names}:
        raise InputError(f"A team goes on with the options that it had. Leave {min(unused)} out.")


def _arrays_with_prefix(prefix: str, arrays: Mapping[str, Any]) -> dict[str, Any]:
    """Return the `arrays` whose names begin with `prefix`, named without it."""
    return {
        name.removeprefix(prefix): array
        for name, array in arrays.items()
        if name.startswith(prefix)
    }


def _find_sides(rule_names: list[str], learner: Any) -> list[Recipe]:
    """Return a recipe for each of the `rule_names` that a team file stores.

    A user's class is matched by name against `learner`, which the user passed to `load`, and may
    be None. Raises InputError if a class is lacking, or `learner` is not what the file holds.
    """
    user_sides = (
        [] if learner is None else [find_learner(side) for side in split_head_to_head(learner)]
    )
    by_class_name = {(side.code or side.rule).__qualname__: side for side in user_sides}
    sides = []
    for rule_name in rule_names:
        if rule_name in LEARNERS:
            sides.append(LEARNERS[rule_name])
        elif (class_name := rule_name.partition(":")[2]) in by_class_name:
            sides.append(by_class_name[class_name])
        else:
            raise InputError(
                f"The file holds the learner {rule_name}. Pass that class as learner=."
            )

    stored_classes = {side.code or side.rule for side in sides}
    if not stored_classes.issuperset(side.code or side.rule for side in user_sides):
        raise InputError(
            f"The file holds {' and '.join(rule_names)}, and not {name_of(learner)}. Pass as "
            "learner= only what the team was made with."
        )
    return sides
