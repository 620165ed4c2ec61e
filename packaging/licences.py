"""Prints the package's copyright file: each bundled library's version and licences.

`licences.py SITE_PACKAGES`. What a wheel leaves out is in `licences/`, under the library's name.
"""

import re
import sys
from importlib.metadata import Distribution
from pathlib import Path

EXTRA = Path(__file__).with_name("licences")
LICENCE_FILE = re.compile("LICEN[CS]E|COPYING|NOTICE|AUTHORS")
COMMON = {
    r"Apache License\s+Version 2.0, January 2004": "Apache-2.0",
    r"GNU LESSER GENERAL PUBLIC LICENSE\s+Version 2.1,": "LGPL-2.1",
    r"Mozilla Public License Version 2.0": "MPL-2.0",
}
"""How the licences begin that Debian keeps in one place."""
HEAD = """\
bld-daemon holds bld and the libraries below, less their C sources and debugging symbols. Each
library's source is published on the Python Package Index, under the name and version given here.
pyzmq includes libzmq and libsodium, uvloop includes libuv, and gpiod includes libgpiod.
The licence files are also in /usr/lib/bld, in each library's .dist-info folder.
"""


def text_of(file: Path) -> str:
    text = file.read_text("utf-8").strip()
    for start, name in COMMON.items():
        if found := re.search(start, text[:500]):
            return f"{text[: found.start()]}See /usr/share/common-licenses/{name}."
    return text


def main(site: Path) -> None:
    titles, texts = [], []
    for folder in sorted(site.glob("*.dist-info")):
        library = Distribution.at(folder)
        files = [p for p in sorted(folder.rglob("*")) if LICENCE_FILE.match(p.name) and p.is_file()]
        files += sorted(EXTRA.glob(f"{library.name}[.-]*"))
        if not files:
            sys.exit(f"{library.name} ships no licence; put it in {EXTRA}/{library.name}.txt")
        title = f"{library.name} {library.version}"
        titles.append(f"    {title}")
        texts += [f"\n==== {title}: {p.name}\n\n{text_of(p)}" for p in files]
    sys.stdout.buffer.write("\n".join([HEAD, *titles, *texts, ""]).encode())


if __name__ == "__main__":
    main(Path(sys.argv[1]))
