"""Reading the console's pages without a browser."""

import re
from html import unescape


def text_of(html):
    return " ".join(unescape(re.sub(r"(?s)<style>.*?</style>|<[^>]+>", " ", html)).split())


def section(html, heading):
    """The text from this heading to the end of its section."""
    return text_of(re.search(rf"(?s)<h2>{re.escape(heading)}.*?</(?:section|figure)>", html)[0])
