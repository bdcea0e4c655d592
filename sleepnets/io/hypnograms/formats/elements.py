"""Parsing XML safely, and reading the values of its elements."""

import re
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from sleepnets.errors import SleepnetsError
from sleepnets.io.files import shown
from sleepnets.io.times import number


def parse_xml(path: Path, text: str) -> Element:
    """Return the root, with every tag in lower case and without its namespace."""
    # The text is decoded already, and editors leave a declaration that no longer holds.
    text = re.sub(r"\A(\s*)<\?xml[^>]*>", r"\1", text)
    try:
        root = ElementTree.fromstring(text)
    except DefusedXmlException:
        raise SleepnetsError(
            f"{path}: declares XML entities, which are refused because they can read other files "
            "or fill the memory. Remove the DOCTYPE."
        ) from None
    except ParseError as error:
        cause = "is a web page" if "<html" in text[:500].lower() else "is cut off or damaged"
        raise SleepnetsError(
            f"{path}: {cause}: not valid XML ({error}). Copy or download it again."
        ) from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2].lower()
    return root


def text_in(parent: Element, name: str) -> str:
    """Return the text of a child or of an attribute, which is empty if there is neither."""
    attributes = {key.lower(): value for key, value in parent.items()}
    return parent.findtext(name, attributes.get(name, "")).strip()


def seconds_in(path: Path, parent: Element, tag: str, where: str) -> float:
    """Return a time in seconds, or refuse the file."""
    value = number(text_in(parent, tag))
    if value is None or value < 0:
        raise SleepnetsError(
            f"{path}: {where} has {shown(text_in(parent, tag))} as its {tag}, which is no time in "
            "seconds. Export the file again."
        )
    return value
