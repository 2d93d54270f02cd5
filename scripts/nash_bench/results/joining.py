"""Join the runs of one or more result folders, so that they can be ranked side by side.

Runs from different folders share a case only if they played the same game, with the same noise and
the same number of rounds.
"""

import json
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any

from nash_bench.results.checking import (
    DAMAGE_ERRORS,
    check_record,
    checksum,
    describe_damage,
    read_run,
    require,
)
from nash_bench.results.folder import FORMAT, Folder, require_empty
from nash_bench.results.runs import MEASURES, Run, RunKey, checkpoints
from nash_bench.results.score import planned_ranking_measure
from nash_env import InputError
from nash_env.numerics.arrays import abridged
from nash_env.system.locking import lock_folder
from nash_env.system.memory import require_memory
from nash_env.system.storage import check_format, write_atomically

#: The file in which a joined folder stores all of its sources.
JOINED = "joined.json"
#: Reading joined.json takes about this many bytes of memory for each byte of the file.
_MEMORY_PER_FILE_BYTE = 6
#: A JSON object, such as the description of a case or of a learner in a sweep's settings.
Entry = dict[str, Any]


@dataclass(frozen=True)
class Source:
    """A folder that `compare` wrote: its `name`, its settings.json as `record`, and its `runs`."""

    name: str
    record: dict[str, Any]
    runs: list[Run]

    @property
    def settings(self) -> dict[str, Any]:
        """The settings of the folder's sweep, with the keys cases, learners, rounds and seeds."""
        settings: dict[str, Any] = self.record["sweep"]
        return settings

    @property
    def release(self) -> str:
        """The version of nash-env that began the folder, or "unknown"."""
        return str(self.record["versions"].get("nash-env", "unknown"))


def sources_in(path: Path) -> list[Source]:
    """Read the folder at `path`, and return the result folders that it holds, with their runs.

    A folder that `compare` wrote gives one source. A joined folder gives every source that was
    joined in it. Raises InputError if a file is missing or damaged.
    """
    file = path / JOINED
    if not file.is_file():
        folder = Folder.read(path)
        return [Source(str(path), folder.record, folder.runs())]

    require_memory(_MEMORY_PER_FILE_BYTE * file.stat().st_size, f"Reading {file}")
    try:
        sources = decode_sources(file.read_bytes())
        Results(sources)  # Some damage shows only when the sources are joined.
    except DAMAGE_ERRORS as error:
        raise InputError(
            f"Cannot use {file} ({describe_damage(error)}). Join its folders again, into a new one."
        ) from error
    return sources


def encode_sources(sources: Sequence[Source]) -> str:
    """Return the text of a joined.json that holds `sources`, with all their runs."""
    stored = [asdict(source) for source in sources]
    content = {"format": FORMAT, "sources": stored, "checksum": checksum(stored)}
    return json.dumps(content, separators=(",", ":")) + "\n"


def decode_sources(text: bytes) -> list[Source]:
    """Return the sources in the `text` of a joined.json, or raise one of `DAMAGE_ERRORS`."""
    content = json.loads(text)
    check_format(content, FORMAT, "The file")
    require(content.keys() <= {"format", "sources", "checksum"}, "it has an unknown part")
    actual = checksum(content["sources"])
    require(content.get("checksum", actual) == actual, "it was changed after it was written")
    return list(map(_read_source, content["sources"]))


def _read_source(stored: Entry) -> Source:
    """Return the `Source` in one `stored` entry of joined.json, or raise one of `DAMAGE_ERRORS`."""
    record = stored["record"]
    check_record(record)
    return Source(
        stored["name"], record, [read_run(run, record["sweep"]) for run in stored["runs"]]
    )


def _learners_by_run_digest(sources: Sequence[Source]) -> dict[str, str]:
    """Return a dict from a digest of each run in `sources` to the name of that run's learner.

    The digest covers the learner's name, the game, the noise, the seed, the measures and the
    actions. So it identifies the same run in another folder.
    """
    names = {}
    for source in sources:
        for run in source.runs:
            name = source.settings["learners"][run.learner]["name"]
            case = source.settings["cases"][run.case]
            game_and_noise = [case["game"], case["cost_noise"]]
            names[checksum([name, game_and_noise, run.seed, run.measures, run.actions])] = name
    return names


def _duplicate_sort_key(run: Run) -> tuple[bool, bool, str]:
    """Return the sort key for runs with the same case, learner and seed. The lowest is kept.

    Finished runs come first, and then runs that kept their actions. A checksum breaks ties, so the
    choice does not depend on the order of the folders.
    """
    return bool(run.failure), run.actions is None, checksum(run.measures)


class Results:
    """The runs of one or more `sources`, renumbered as if they came from a single sweep.

    Attributes:
        sources: the result folders that were joined.
        runs: all runs, without duplicates. Their cases and learners are indices into `settings`.
        settings: the joined sweep's cases, learners and rounds. A case may lack some learners.
            Under "whole" is the number of runs that each case has if all of its learners played
            all of its seeds.
        n_expected_runs: how many runs the sources would have, were they all finished.
    """

    def __init__(self, sources: Sequence[Source]) -> None:
        """Join the runs of one or more result folders, `sources`, as if they came from one sweep.

        Matching cases and learners are merged, and the runs are copied with new numbers for both.
        Of runs with the same case, learner and seed, only one is kept, by preference one that did
        not fail.
        """
        self.sources = sources
        rounds = sources[0].settings["rounds"]
        self._cases: list[Entry] = []
        # For each joined case, the sources' cases that it consists of, each with its source.
        self._members: list[list[tuple[Entry, Source]]] = []

        learners, learner_indices_by_source = _join_learners(sources)
        case_indices_by_source = [
            [self._join_case(case, source) for case in source.settings["cases"]]
            for source in sources
        ]

        runs: dict[RunKey, Run] = {}
        # For each joined case, the seeds that each learner was meant to play.
        planned_seeds = [defaultdict[int, set[int]](set) for _ in self._cases]
        for source, case_indices, learner_indices in zip(
            sources, case_indices_by_source, learner_indices_by_source, strict=True
        ):
            for case_index, learner_index in product(case_indices, learner_indices):
                planned_seeds[case_index][learner_index].update(source.settings["seeds"])
            for run in self._renumber_runs(source, case_indices, learner_indices):
                if run.key in runs:
                    runs[run.key] = min(runs[run.key], run, key=_duplicate_sort_key)
                else:
                    runs[run.key] = run

        self.runs = list(runs.values())
        self.n_expected_runs = sum(
            len(seeds) for by_learner in planned_seeds for seeds in by_learner.values()
        )
        self.settings: dict[str, Any] = {
            "cases": self._cases,
            "learners": learners,
            "rounds": rounds,
            "whole": [
                len(by_learner) * len(set().union(*by_learner.values()))
                for by_learner in planned_seeds
            ],
        }

    @classmethod
    def read(cls, *paths: Path) -> "Results":
        """Read the result folders at `paths`, plain or joined, and return their joined results."""
        return cls([source for path in paths for source in sources_in(path)])

    def _join_case(self, case: Entry, source: Source) -> int:
        """Add one `case` of a `source` to the joined cases, and return its index among them.

        If a joined case matches, `case` is merged into it, and only the checkpoints and measures
        that both have are kept. Otherwise a new joined case is begun.
        """
        matching = self._matching_cases(case, source)
        if not matching:
            return self._begin_case(case, source)

        # Prefer a joined case with the same name.
        index = min(matching, key=lambda k: self._cases[k]["game"] != case["game"])
        self._members[index].append((case, source))
        joined = self._cases[index]
        rounds = joined["rounds"]
        shared_rounds = set(checkpoints(rounds, joined)) & set(checkpoints(rounds, case))
        joined["measure_at"] = sorted(shared_rounds)
        joined["measures"] = sorted(_measures_of(joined) & _measures_of(case))
        return index

    def _matching_cases(self, case: Entry, source: Source) -> list[int]:
        """Return the indices of the joined cases into which a `case` of `source` may be merged.

        Every case that is merged there already must be from another source, have the same game,
        noise and rounds, and have a ranking measure in common with `case`.
        """
        comparable_cases = [
            other_case
            for other_source in self.sources
            for other_case in other_source.settings["cases"]
            if _are_comparable(case, source, other_case, other_source)
        ]
        # If no one score suits all of them, only cases with the same planned score are merged. So
        # the result does not depend on the order of the folders.
        one_score_suits_all = _share_a_score(comparable_cases)

        def can_merge_with(member: Entry, member_source: Source) -> bool:
            """Return whether the case that is being joined may be ranked together with `member`.

            `member` is a case of `member_source` that is joined already. The two must be from
            different sources, have the same game, noise and rounds, and have a ranking measure in
            common.
            """
            if member_source is source or not _are_comparable(case, source, member, member_source):
                return False
            is_scored_alike = one_score_suits_all or planned_ranking_measure(
                case
            ) == planned_ranking_measure(member)
            return is_scored_alike and _share_a_score([case, member])

        return [
            index
            for index, members in enumerate(self._members)
            if all(can_merge_with(member, member_source) for member, member_source in members)
        ]

    def _begin_case(self, case: Entry, source: Source) -> int:
        """Append a `case` of `source` as a new joined case, and return its index.

        If the game's name is taken, the number of rounds or a prime (') is added to the name.
        """
        name = case["game"]
        rounds = source.settings["rounds"]
        if any(joined["game"] == name and joined["rounds"] != rounds for joined in self._cases):
            name += f" ({rounds:,} rounds)"
        taken = {(joined["game"], joined["agents"], joined["cost_noise"]) for joined in self._cases}
        while (name, case["agents"], case["cost_noise"]) in taken:
            name += "'"
        self._cases.append(case | {"game": name, "rounds": rounds})
        self._members.append([(case, source)])
        return len(self._cases) - 1

    def _renumber_runs(
        self, source: Source, case_indices: Sequence[int], learner_indices: Sequence[int]
    ) -> list[Run]:
        """Return copies of the runs of `source`, numbered as in the joined sweep.

        `case_indices` and `learner_indices` hold the joined index of each of the source's cases and
        learners. Each copy keeps only the checkpoints of its joined case.
        """
        shared_by_case = [
            self._shared_checkpoints(case_index, case)
            for case_index, case in zip(case_indices, source.settings["cases"], strict=True)
        ]
        runs = []
        for run in source.runs:
            copy = replace(run, case=case_indices[run.case], learner=learner_indices[run.learner])
            shared = shared_by_case[run.case]
            runs.append(copy.select_checkpoints(shared) if shared else copy)
        return runs

    def _shared_checkpoints(self, case_index: int, case: Entry) -> list[int] | None:
        """Return the indices of the checkpoints of a source's `case` that its joined case keeps.

        `case_index` is the index of the joined case. None means that all checkpoints are kept.
        """
        joined = self._cases[case_index]
        case_rounds = checkpoints(joined["rounds"], case)
        shared_rounds = set(checkpoints(joined["rounds"], joined))
        if len(case_rounds) <= len(shared_rounds):
            return None
        return [k for k, number in enumerate(case_rounds) if number in shared_rounds]

    def notes(self) -> list[str]:
        """Return sentences for the report on how the sources differ: in release, or in cases."""
        notes = []
        if len({source.release for source in self.sources}) > 1:
            origins = ", ".join(f"{source.name} from {source.release}" for source in self.sources)
            notes.append(f"These results come from different releases of nash-env: {origins}.")
        if any(len(members) < len(self.sources) for members in self._members):
            notes.append(
                "The folders differ in games, noise, rounds or scores, and those are ranked apart."
            )
        return notes

    def save(self, path: Path) -> None:
        """Write all sources, with their runs, to joined.json in the folder `path`.

        Raises InputError if the folder holds other files, or an earlier join that would lose a run.
        """
        if not (path / JOINED).exists():
            require_empty(path)
        with lock_folder(path):
            if (path / JOINED).exists():
                self._require_all_runs_of(path)
            write_atomically(path / JOINED, encode_sources(self.sources))

    def _require_all_runs_of(self, path: Path) -> None:
        """Raise InputError if the joined folder at `path` holds a run that these results lack."""
        new_runs = _learners_by_run_digest(self.sources)
        stored_runs = _learners_by_run_digest(sources_in(path))
        if lost := [name for digest, name in stored_runs.items() if digest not in new_runs]:
            raise InputError(
                f"{path} holds {len(lost):,} runs of {abridged(sorted(set(lost)))} that these "
                f"folders lack. To add to them, name {path} among the folders too. To leave them "
                "out, use another --out."
            )


def _measures_of(case: Entry) -> set[str]:
    """Return the names of the measures that a `case` takes, which by default are all."""
    return set(case.get("measures", MEASURES))


def _share_a_score(cases: Sequence[Entry]) -> bool:
    """Return whether the ranking measure of at least one of `cases` was taken in all of them."""
    return bool(
        {planned_ranking_measure(case) for case in cases}.intersection(*map(_measures_of, cases))
    )


def _are_comparable(case: Entry, source: Source, other_case: Entry, other_source: Source) -> bool:
    """Return whether two cases, each from its source, have the same game, noise and rounds."""
    if source.settings["rounds"] != other_source.settings["rounds"]:
        return False
    keys = ["agents", "cost_noise", "drawn_by_seed", "days", "nights"]
    has_definition = ["definition" in case, "definition" in other_case]
    if all(has_definition) or (any(has_definition) and case["drawn_by_seed"]):
        keys.append("definition")
    # A fingerprint describes the first seed's draw of the game. If the first seeds differ, the
    # name of a built-in game is compared instead.
    same_first_seed = source.settings["seeds"][0] == other_source.settings["seeds"][0]
    keys.append("fingerprint" if same_first_seed or not case["drawn_by_seed"] else "game")
    return all(case.get(key) == other_case.get(key) for key in keys)


def _join_learners(sources: Sequence[Source]) -> tuple[list[Entry], list[list[int]]]:
    """Return the distinct learners of all `sources`, and each source's indices into that list.

    Two learners are the same only if their descriptions, releases and digests of our code agree.
    Different learners of one name get their release or their folder's name added to that name.
    """
    distinct: dict[str, tuple[Entry, Source]] = {}
    keys_by_source: list[list[str]] = []
    for source in sources:
        source_keys = []
        for learner in source.settings["learners"]:
            key = json.dumps([learner, source.release, source.record.get("code")])
            distinct.setdefault(key, (learner, source))
            source_keys.append(key)
        keys_by_source.append(source_keys)

    learners: list[Entry] = []
    for learner, source in distinct.values():
        name = learner["name"]
        releases_with_name = [
            other_source.release
            for other_learner, other_source in distinct.values()
            if other_learner["name"] == name
        ]
        if len(releases_with_name) > 1:
            release_is_unique = releases_with_name.count(source.release) == 1
            name += f" ({source.release if release_is_unique else source.name})"
        while any(earlier["name"] == name for earlier in learners):
            name += "'"
        learners.append(learner | {"name": name, "release": source.release})

    all_keys = list(distinct)
    return learners, [[all_keys.index(key) for key in keys] for keys in keys_by_source]
