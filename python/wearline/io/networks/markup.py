"""Parses untrusted XML safely, and builds XML documents, for the XMLBIF and XDSL formats.

Entities, references to other files, deep nesting and large attribute defaults are refused, since
they let a small file read others or fill the memory. Tags and attribute names are put in lower
case, and tags lose their namespace.
"""

from collections.abc import Collection
from typing import Any
from xml.etree.ElementTree import Element, SubElement, TreeBuilder, indent, tostring
from xml.parsers.expat import ErrorString

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import DefusedXMLParser, ParseError

from wearline.errors import InputError

_DEEPEST = 100
_MOST_DEFAULTS = 1000


class _Builder(TreeBuilder):
    """Gives tags in lower case and without a namespace, and refuses what no network needs."""

    def __init__(self) -> None:
        super().__init__()
        self._depth = self._defaults = 0

    def start(self, tag: Any, attributes: Any, /) -> Element:
        self._depth += 1
        if self._depth > _DEEPEST:
            raise InputError(f"elements are nested more than {_DEEPEST} deep")
        lowered = {key.lower(): value for key, value in attributes.items()}
        return super().start(tag.rpartition("}")[2].lower(), lowered)

    def end(self, tag: str, /) -> Element:
        self._depth -= 1
        return super().end(tag.rpartition("}")[2].lower())

    def check_doctype(self, name: str, system: str | None, public: str | None, _: bool) -> None:
        if system or public:
            raise InputError("the DOCTYPE refers to another file, which is not allowed; remove it")

    def check_default(self, tag: str, name: str, kind: str, default: str | None, _: bool) -> None:
        # Defaults are copied into every element, so they multiply as entities do.
        self._defaults += len(name) + len(default or "")
        if self._defaults > _MOST_DEFAULTS:
            raise InputError("the DOCTYPE declares too many attributes; remove it")


def parse(text: str) -> Element:
    body = text.lstrip()
    skipped = text.count("\n", 0, len(text) - len(body))
    builder = _Builder()
    parser = DefusedXMLParser(target=builder)
    expat = parser.parser
    expat.StartDoctypeDeclHandler = builder.check_doctype
    expat.AttlistDeclHandler = builder.check_default
    try:
        parser.feed(body)
        root: Element = parser.close()
    except ParseError as error:
        problem = f"the XML is broken or cut short ({ErrorString(error.code)})"
    except DefusedXmlException:
        problem = "XML entities and external references are not allowed"
    except InputError as error:
        problem = str(error)
    else:
        return root
    raise InputError(f"line {expat.CurrentLineNumber + skipped}: {problem}")


def require_known(element: Element, tags: Collection[str], owner: str) -> None:
    for child in element:
        if child.tag not in tags:
            raise InputError(f"{owner} has <{child.tag}>, which is not supported")


def single(element: Element, tag: str, owner: str) -> Element | None:
    found = element.findall(tag)
    if len(found) > 1:
        raise InputError(f"{owner} has more than one <{tag}>")
    return found[0] if found else None


def texts(element: Element, tag: str, owner: str) -> list[str]:
    """Return the text of each child called `tag`."""
    children = element.findall(tag)
    for child in children:
        require_known(child, (), f"<{tag}> of {owner}")
    return [(child.text or "").strip() for child in children]


def text_of(element: Element, tag: str, owner: str) -> str | None:
    return None if single(element, tag, owner) is None else texts(element, tag, owner)[0]


def add(parent: Element, tag: str, text: str | None = None, **attributes: str) -> Element:
    child = SubElement(parent, tag, attributes)
    child.text = text
    return child


def document(root: Element) -> str:
    indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{tostring(root, encoding="unicode")}\n'
