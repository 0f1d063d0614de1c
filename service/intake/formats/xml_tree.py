"""From an XML file's bytes to its tree. Python's own parser cannot read GBK or Shift_JIS, so lxml does."""

from xml.etree.ElementTree import Element, TreeBuilder

from lxml import etree  # type: ignore[import-untyped]

from service.intake.formats.decoding import decode
from service.intake.sheet import unreadable, unreadable_without

MAX_ELEMENTS = 300_000
_ENCODING_ERRORS = (etree.ErrorTypes.ERR_INVALID_ENCODING, etree.ErrorTypes.ERR_UNSUPPORTED_ENCODING)


class _Builder:
    """Builds the tree as the parser reports it, and stops at a DTD or at too many elements."""

    def __init__(self) -> None:
        self._tree = TreeBuilder()
        self.end, self.data = self._tree.end, self._tree.data
        self.elements: list[Element] = []
        self.namespaces: set[str] = set()

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        self.elements.append(self._tree.start(tag, dict(attributes)))
        if len(self.elements) > MAX_ELEMENTS:
            problem = f"it has over {MAX_ELEMENTS:,} elements; send only what this trial uses."
            raise unreadable(problem, "limit_exceeded")

    def start_ns(self, _prefix: str, namespace: str) -> None:
        self.namespaces.add(namespace)

    def doctype(self, *_: object) -> None:
        raise unreadable("it has a DTD or entities, which ODM does not use; export it without them.")

    def close(self) -> None:
        """The parser calls this even after an error, when the tree has no root to give."""


def parse_xml(content: bytes, encoding: str | None) -> tuple[Element, set[str]]:
    """Gives the root, and the namespaces that the file declares. An encoding that is given replaces the file's own."""
    builder = _Builder()
    if encoding:
        content = decode(content, encoding)[0].encode(errors="surrogatepass")
    parser = etree.XMLParser(
        target=builder, encoding=encoding and "utf-8", no_network=True, resolve_entities="internal"
    )
    try:
        etree.fromstring(content.lstrip(), parser)
    except etree.XMLSyntaxError as error:
        is_encoding = error.code in _ENCODING_ERRORS
        problem = "it cannot be read in the encoding that it declares" if is_encoding else "it is not well-formed XML"
        fix = "export it again as UTF-8, or set encoding"
        raise unreadable_without("encoding", f"{problem} ({error.msg}); {fix}.") from None
    # With a builder of our own, the parser only logs a prefix that was never declared.
    if errors := parser.error_log.filter_from_errors():
        raise unreadable(f"it is not well-formed XML ({errors[0].message}); export it again.")
    return builder.elements[0], builder.namespaces
