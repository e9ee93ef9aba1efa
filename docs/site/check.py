"""Checks a built site: its links and anchors lead somewhere, and it loads nothing from outside."""

import re
import sys
from html.parser import HTMLParser
from pathlib import Path
from urllib.parse import unquote, urlsplit


class Page(HTMLParser):
    def __init__(self, path: Path) -> None:
        super().__init__()
        self.anchors = {""}
        #: Each address, and whether a browser fetches it unasked.
        self.addresses: list[tuple[str, bool]] = []
        text = path.read_text("utf-8")
        if path.suffix == ".css":
            found = re.findall(r"""(?:url\(|@import (?!url))["']?([^"')]+)""", text)
            self.addresses = [(address, True) for address in found]
        else:
            self.feed(text)

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        for name, value in attrs:
            if name == "id" and value:
                self.anchors.add(value)
            elif name in ("href", "src") and value:
                self.addresses.append((value, tag != "a"))


def faults(site: Path) -> list[str]:
    pages = {
        path: Page(path) for path in site.resolve().rglob("*") if path.suffix in (".html", ".css")
    }
    found = [] if pages else [f"{site} has no pages"]
    for path, page in pages.items():
        for address, is_loaded in page.addresses:
            parts = urlsplit(address)
            target = (path.parent / unquote(parts.path)).resolve() if parts.path else path
            if parts.scheme or parts.netloc:
                if is_loaded and parts.scheme != "data":
                    found.append(f"{path} loads {address} from the network")
            elif not target.is_file():
                found.append(f"{path} links to {address}, which is missing")
            elif target in pages and unquote(parts.fragment) not in pages[target].anchors:
                found.append(f"{path} links to {address}, which has no such anchor")
    return found


if __name__ == "__main__":
    sys.exit("\n".join(faults(Path(sys.argv[1]))) or None)
