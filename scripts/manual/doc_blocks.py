"""Writing measured tables into the docs, between `<!-- name -->` and `<!-- /name -->`."""

from pathlib import Path

from nash_env import InputError
from nash_env.system.storage import write_atomically


def replace_block(page: Path, name: str, content: str) -> None:
    """Put `content` between the two markers of `name`."""
    before, opening, rest = page.read_text("utf-8").partition(f"<!-- {name} -->")
    _, closing, after = rest.partition(f"<!-- /{name} -->")
    if not closing:
        raise InputError(f"{page} has no markers <!-- {name} --> and <!-- /{name} -->.")
    write_atomically(page, f"{before}{opening}\n{content.strip()}\n{closing}{after}")
