"""No modules of a crate import each other in a circle. This reads the sources, and needs no binary.

A name counts for the module that defines it, whichever re-exports it came through. A folder counts as one module to
those outside it. Unit tests may import anything.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

CRATES = Path(__file__).resolve().parents[2] / "crates"

# A path from the crate's root, such as ("camera", "queue").
Name = tuple[str, ...]

NOT_CODE = re.compile(r"""//[^\n]*|/\*.*?\*/|\bb?r(\#*)".*?"\1|"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])'""", re.DOTALL)
UNIT_TESTS = re.compile(r"^#\[cfg\(test\)\]\nmod \w+(?:;| \{.*?^\})", re.DOTALL | re.MULTILINE)
MODULE = re.compile(r"\bmod (\w+);")
USE = re.compile(r"\buse ([^;]+);")
PATH = re.compile(r"(?<![\w:])\w+(?:::\w+)+")


def imports(tree: str) -> Iterator[tuple[str, Name]]:
    """Each name that a `use` brings in, with its path: `a::{b, c as d}` gives b and d."""
    prefixes: list[Name] = [()]
    for text, end in re.findall(r"([^{},]*)([{},])", tree + ","):
        written, _, alias = text.strip().partition(" as ")
        path = prefixes[-1] + tuple(filter(None, written.split("::")))
        if end == "{":
            prefixes.append(path)
        elif written:
            path = path[:-1] if path[-1] == "self" else path
            yield alias or path[-1], path
        if end == "}":
            prefixes.pop()


class Crate:
    """The modules under a `src` folder."""

    def __init__(self, src: Path) -> None:
        self.code: dict[Name, str] = {}
        self.read(src, ())
        self.uses = {
            module: [used for tree in USE.findall(code) for used in imports(tree)] for module, code in self.code.items()
        }

    def read(self, src: Path, module: Name) -> None:
        place = src.joinpath(*module)
        files = [place.with_suffix(".rs"), place / "mod.rs"] if module else [src / "lib.rs", src / "main.rs"]
        text = next(filter(Path.exists, files)).read_text()
        self.code[module] = UNIT_TESTS.sub("", NOT_CODE.sub("", text))
        for child in MODULE.findall(self.code[module]):
            self.read(src, (*module, child))

    def owner(self, module: Name, path: Name) -> Name:
        """The module that defines `path` as written in `module`; for another crate's item, the last that names it."""
        for at, segment in enumerate(path):
            if segment == "crate":
                module = ()
            elif segment == "super":
                module = module[:-1]
            elif (*module, segment) in self.code:
                module = (*module, segment)
            elif segment != "self":
                origin = dict(self.uses[module]).get(segment)
                is_own = origin is None or origin[0] == segment or segment == "*"
                return module if origin is None or is_own else self.owner(module, origin + path[at + 1 :])
        return module

    def circle(self) -> list[str]:
        """Modules of which each imports the next, and the last is the first; none if there is no circle."""
        importers = defaultdict(set)
        for module, code in self.code.items():
            # A re-export only passes a name on. If the module uses the name too, it stands in the rest of its code.
            rest = MODULE.sub("", USE.sub("", code))
            words = set(re.findall(r"\w+", rest))
            private = [used for tree in re.findall(r"^ *use ([^;]+);", code, re.MULTILINE) for used in imports(tree)]
            paths = [path for name, path in self.uses[module] if name in words or (name, path) in private]
            for path in paths + [tuple(path.split("::")) for path in PATH.findall(rest)]:
                owner = self.owner(module, path)
                if owner != module:
                    depth = next(at for at in range(len(module) + 1) if module[: at + 1] != owner[: at + 1]) + 1
                    importers["::".join(("crate", *owner[:depth]))].add("::".join(("crate", *module[:depth])))
        global G; G = importers
        try:
            TopologicalSorter(importers).prepare()
        except CycleError as error:
            return list(error.args[1])[::-1]
        return []
