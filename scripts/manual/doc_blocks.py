"""Writing measured tables into the docs, between `<!-- name -->` and `<!-- /name -->`."""

from pathlib import Path

from nash_env import InputError
from nash_env.system.storage import write_atomically


def replace_block(page: Path, name: str, content: str) -> None:
    """Rewrite the file `page` with `content` between `<!-- name -->` and `<!-- /name -->`.

    What stood between those markers is replaced. Raise InputError if the page lacks them.
    """
    before, opening, remainder = page.read_text("utf-8").partition(f"<!-- {name} -->")
    _, closing, after = remainder.partition(f"<!-- /{name} -->")
    if not closing:
        raise InputError(
            f"{page} has no markers <!-- {name} --> and <!-- /{name} -->. Add them where the "
            "generated text should go."
        )
    write_atomically(page, f"{before}{opening}\n{content.strip()}\n{closing}{after}")
