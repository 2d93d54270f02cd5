"""XML as the objects and lists that JSON would have for the same data."""

from collections import Counter
from typing import Any
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

#: An element: its attributes and children, by name.
Node = dict[str, Any]


def children(node: Any, name: str) -> list[Node]:
    """Return the elements called `name` in a parsed element, be there none, one or many."""
    found = node.get(name) if isinstance(node, dict) else None
    items = found if isinstance(found, list) else [found]
    return [item for item in items if isinstance(item, dict)]


def text_of(node: Node, name: str) -> str:
    """Return the text of the child or attribute called `name`, or "" if it has none."""
    found = node.get(name)
    if isinstance(found, dict):  # it has attributes too
        found = found.get(name)
    return str(found) if isinstance(found, str | int | float) else ""


def parse_xml(text: str) -> Any:
    """Raises ValueError. Entities are refused, since they can name other files or fill memory."""

    def refuse(name: str, *_: object) -> None:
        raise ValueError(f"it uses the entity {name!r}, and entities are not read")

    parser, builder = expat.ParserCreate(), TreeBuilder()
    parser.buffer_text = True
    parser.StartElementHandler, parser.EndElementHandler = builder.start, builder.end
    parser.CharacterDataHandler = builder.data
    parser.EntityDeclHandler = parser.SkippedEntityHandler = refuse
    try:
        parser.Parse(text.lstrip(), True)
    except expat.ExpatError as error:
        raise ValueError(error) from None
    root = builder.close()
    # A tag that repeats anywhere is a list everywhere, also where it has one item.
    lists = {
        (parent.tag, tag)
        for parent in root.iter()
        if len(parent) > 1
        for tag, count in Counter(child.tag for child in parent).items()
        if count > 1
    }
    return _content(root, lists)


def _content(element: Element, lists: set[tuple[str, str]]) -> Any:
    text = (element.text or "").strip()
    content: dict[str, Any] = {
        _bare(name): value
        for name, value in element.items()
        if not name.startswith(("xmlns", "xsi:"))
    }
    for child in element:
        if (element.tag, child.tag) in lists:
            if not isinstance(items := content.get(_bare(child.tag)), list):
                items = content[_bare(child.tag)] = []
            items.append(_content(child, lists))
        else:
            content[_bare(child.tag)] = _content(child, lists)
    return content | {_bare(element.tag): text} if content and text else content or text


def _bare(name: str) -> str:
    return name.rpartition(":")[2]
