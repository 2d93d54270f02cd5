"""Parse XML into the dicts and lists that JSON would have for the same data."""

from collections import Counter
from typing import Any
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

#: A parsed element: a dict of its attributes and children, by name.
Node = dict[str, Any]


def children(node: Any, name: str) -> list[Node]:
    """Return a list of the child elements of `node` called `name`, without those of plain text."""
    child = node.get(name) if isinstance(node, dict) else None
    items = child if isinstance(child, list) else [child]
    return [item for item in items if isinstance(item, dict)]


def text_of(node: Node, name: str) -> str:
    """Return the text of the child or attribute of `node` called `name`, or "" if there is none."""
    child = node.get(name)
    if isinstance(child, dict):  # A child with attributes keeps its text under its own name.
        child = child.get(name)
    return str(child) if isinstance(child, str | int | float) else ""


def parse_xml(text: str) -> Any:
    """Return the root element of the XML `text` as nested dicts, lists and strings.

    Raises `ValueError` if the XML is malformed or declares entities. Entities are refused since
    they can name other files or fill the memory.
    """

    def refuse_entity(name: str, *_: object) -> None:
        """Raise `ValueError` for the XML entity called `name`."""
        raise ValueError(f"it uses the entity {name!r}, and entities are not read")

    parser = expat.ParserCreate()
    builder = TreeBuilder()
    parser.buffer_text = True
    parser.StartElementHandler = builder.start
    parser.EndElementHandler = builder.end
    parser.CharacterDataHandler = builder.data
    parser.EntityDeclHandler = refuse_entity
    parser.SkippedEntityHandler = refuse_entity
    try:
        parser.Parse(text.lstrip(), True)
    except expat.ExpatError as error:
        raise ValueError(error) from None
    root = builder.close()

    # A tag that repeats anywhere becomes a list everywhere, even where it occurs only once.
    list_tags = {
        (parent.tag, tag)
        for parent in root.iter()
        if len(parent) > 1
        for tag, count in Counter(child.tag for child in parent).items()
        if count > 1
    }
    return _convert_element(root, list_tags)


def _convert_element(element: Element, list_tags: set[tuple[str, str]]) -> Any:
    """Return `element` as a dict of its attributes and children, or as its text if it has neither.

    Children whose pair (parent's tag, own tag) is in `list_tags` are collected in a list. An
    element with both text and other content keeps the text in the dict, under its own tag.
    """
    text = (element.text or "").strip()
    content: dict[str, Any] = {
        _without_namespace(name): value
        for name, value in element.items()
        if not name.startswith(("xmlns", "xsi:"))
    }
    for child in element:
        key = _without_namespace(child.tag)
        if (element.tag, child.tag) in list_tags:
            if not isinstance(content.get(key), list):
                content[key] = []
            content[key].append(_convert_element(child, list_tags))
        else:
            content[key] = _convert_element(child, list_tags)
    if content and text:
        return content | {_without_namespace(element.tag): text}
    return content or text


def _without_namespace(name: str) -> str:
    """Return an XML name without its prefix: "value" for "espi:value"."""
    return name.rpartition(":")[2]
