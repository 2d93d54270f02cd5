"""Generating the manual's reference pages, as reStructuredText.

They cover every name in tests/public_names.toml, the built-in games and learners, and the commands.
"""

import inspect
import pkgutil
import re
import textwrap
import tomllib
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import typer

import nash_agents
import nash_env
from nash_agents.learners.baselines import RLLearner, is_rl
from nash_agents.registry import TRAINERS
from nash_bench.cli import make_app

#: These modules need libraries that the site is built without. So only autodoc, which mocks those
#: libraries, may import them.
_ADAPTERS = ("nash_agents.sb3", "nash_agents.torchrl")
_PACKAGES = ("nash_env", "nash_env.fleets", "nash_agents", *_ADAPTERS, "nash_bench")
#: The names of the reference pages, in the order of their table of contents.
PAGES = (*_PACKAGES, "games", "learners", "commands")
#: What needs converting in a docstring's prose: `code` with any letter that follows it; *emphasis*;
#: a lone | or *; and an underscore that ends a word.
_INLINE_MARKUP = re.compile(r"(`[^`]*`)(\w?)|(?<!\S)\*\w+\*|[|*]|_\b")


def write_pages(root: Path) -> None:
    """Write the reference pages as .rst files into docs/reference, under the repository's `root`.

    The pages of packages hold directives, which autodoc later fills with the docstrings.
    """
    public_names = tomllib.loads((root / "tests/public_names.toml").read_text("utf-8"))
    public_names["exports"].setdefault("nash_agents.torchrl", ["AgentsTorchEnv(envs, state=False)"])
    public_names["members"].setdefault(
        "nash_bench.Trainer", ["learn(env, seed)", "act(observations)"]
    )
    pages = {name: _package_page(name, public_names) for name in _PACKAGES}
    pages["games"] = _games_page()
    pages["learners"] = _learners_page(public_names)
    pages["commands"] = _commands_page()

    folder = root / "docs/reference"
    folder.mkdir(exist_ok=True)
    for name, paragraphs in pages.items():
        (folder / f"{name}.rst").write_text("\n\n".join(paragraphs) + "\n", "utf-8")


def as_rst(docstring: str) -> str:
    """Return `docstring`, plain text with `code` marked as in Markdown, as reStructuredText."""
    return "".join(f"{_paragraph_as_rst(text)}\n\n" for text in docstring.split("\n\n"))


def _paragraph_as_rst(text: str) -> str:
    """Return one paragraph of a docstring as reStructuredText.

    An indented formula or a doctest becomes a code block, and a section such as "Args:" becomes a
    heading with a list. Any other paragraph only has its inline markup converted.
    """
    if text.startswith("    "):  # a formula
        return f".. code-block:: text\n\n{text}"
    if text.startswith((">>>", "...")):
        return f".. code-block:: pycon\n\n{textwrap.indent(text, '    ')}"

    text = _INLINE_MARKUP.sub(_convert_inline_markup, text)
    title, _, entries = text.partition(":\n")
    if title not in ("Args", "Attributes", "Returns", "Raises"):
        return text
    # Sphinx's Napoleon extension is not used, as it would read "low, high:" as a name and a type.
    entries = re.sub(r"(?m)^(\S[^:\n]*):", r"- **\1**:", textwrap.dedent(entries))
    return f".. rubric:: {title}\n\n" + entries.replace("\n    ", "\n  ")


def _convert_inline_markup(match: re.Match[str]) -> str:
    """Return the reStructuredText that replaces one `match` of `_INLINE_MARKUP`.

    Code gets double backticks, *emphasis* stays as it is, and a lone |, * or _ is escaped.
    """
    code, suffix = match.groups()
    if code:
        return f"`{code}`\\ {suffix}" if suffix else f"`{code}`"
    return f"\\{match[0]}" if len(match[0]) == 1 else match[0]


def _heading(title: str, underline: str = "-") -> str:
    """Return `title` as a reStructuredText heading, underlined with the character `underline`."""
    return f"{title}\n{underline * len(title)}"


def _package_page(package: str, public_names: dict[str, Any]) -> Iterator[str]:
    """Yield the paragraphs of `package`'s reference page: directives for each name that it exports.

    `public_names` holds the contents of tests/public_names.toml: "exports" lists the signatures of
    each package, and "members" lists the members of each class.
    """
    yield _heading(package, "=")
    yield f".. automodule:: {package}"
    for signature in sorted(public_names["exports"][package], key=str.lower):
        name = signature.partition("(")[0]
        if package in _ADAPTERS:  # they export only classes, and cannot be imported here
            yield f".. autoclass:: {signature}"
            continue

        export = pkgutil.resolve_name(f"{package}:{name}")
        members = public_names["members"].get(f"{package}.{name}", [])
        if isinstance(export, dict):
            yield f".. py:data:: {name}\n\n   The names of :doc:`{name.lower()}`, as its keys."
        elif isinstance(export, type) and export.__name__ == name:
            # A class that users do not build is shown without its constructor.
            is_built_by_users = "(" in signature or issubclass(export, nash_agents.Policy)
            yield f".. autoclass:: {signature}{'' if is_built_by_users else '()'}"
            yield from _member_directives(name, export, members)
        else:  # a function, or a class under another name, which autoclass would only call an alias
            yield f".. autofunction:: {signature}"
            yield from _member_directives(name, export, members)


def _member_directives(owner_name: str, owner: Any, members: list[str]) -> Iterator[str]:
    """Yield an autodoc directive for each of the `members` of `owner`, exported as `owner_name`.

    A member with brackets, such as "costs(x)", is a method. A plain attribute is skipped if the
    owner's docstring mentions it already.
    """
    prefix = "" if owner.__name__ == owner_name else f"{owner_name}."
    for member in members:
        value = inspect.getattr_static(owner, member.partition("(")[0], None)
        if "(" in member:
            yield f"   .. automethod:: {prefix}{member}"
        elif isinstance(value, property | cached_property):
            yield f"   .. autoproperty:: {prefix}{member}"
        elif not re.search(rf"\b{member}\b", inspect.getdoc(owner) or ""):
            yield f"   .. autoattribute:: {prefix}{member}"


def _games_page() -> Iterator[str]:
    """Yield the paragraphs of the page of built-in games: each name and its docstring."""
    yield _heading("Games by name", "=")
    for name, factory in nash_env.GAMES.items():
        yield _heading(name)
        yield as_rst(inspect.getdoc(factory) or "")


def _learners_page(public_names: dict[str, Any]) -> Iterator[str]:
    """Yield the paragraphs of the page of built-in learners: summaries, options and docstrings.

    Learners of the same class share a section, and so do all RL baselines. `public_names` holds the
    contents of tests/public_names.toml: "learners" names each learner's options, and "members"
    lists the members of the classes that a last section shows.
    """
    yield _heading("Learners by name", "=")
    summaries_by_rule: dict[type, dict[str, str]] = {}
    for name, recipe in nash_agents.LEARNERS.items():
        rule = RLLearner if is_rl(recipe.rule) else recipe.rule
        option_names = public_names["learners"].get(name, "").split()
        options = ", ".join(f"`{option}`" for option in option_names)
        summary = recipe.summary.rstrip(".") + (f". Options: {options}." if options else ".")
        summaries_by_rule.setdefault(rule, {})[name] = summary
    for rule, summaries in summaries_by_rule.items():
        yield _heading("The RL baselines" if rule is RLLearner else ", ".join(summaries))
        yield as_rst("\n".join(f"- `{name}`: {summary}" for name, summary in summaries.items()))
        yield as_rst(inspect.getdoc(rule) or "")

    for name, entry in TRAINERS.items():
        yield _heading(name)
        yield f".. autoclass:: {entry.import_name.replace(':', '.')}"

    yield _heading("Inside a learner")
    for path, members in public_names["members"].items():
        package, _, name = path.rpartition(".")
        if package not in _PACKAGES:  # such a class is reached only through a learner
            yield f".. autoclass:: {path}()"
            yield from _member_directives(name, pkgutil.resolve_name(path), members)


def _commands_page() -> Iterator[str]:
    """Yield the paragraphs of the page of `nash-env` commands: each one's help text and options."""
    yield _heading("The command line", "=")
    app: Any = typer.main.get_command(make_app())
    for name, command in app.commands.items():
        yield _heading(f"nash-env {name}")
        # An example is indented, so that it becomes a code block.
        yield as_rst(re.sub(r"(?m)^Example: ((?:.+\n?)+)", r"    \1", command.help))
        for option in command.params:
            description = as_rst(option.help or "").strip() + _describe_default(option)
            yield f"``{option.opts[0]}``\n    {description}"


def _describe_default(option: Any) -> str:
    """Return a sentence that gives a command-line `option`'s default, or "" for None or False."""
    default = option.show_default if isinstance(option.show_default, str) else option.default
    return "" if default is None or default is False else f" Default: ``{default}``."
