"""The source's files import one way."""

import re
from graphlib import TopologicalSorter
from pathlib import Path

SOURCE = Path(__file__).parents[2] / "src"
MODULES = {
    tuple(part for part in path.relative_to(SOURCE).with_suffix("").parts if part not in ("mod", "lib")): path
    for path in SOURCE.rglob("*.rs")
}


def paths_in(tree):
    """The paths of a `use`, with its braces multiplied out."""
    while "{" in tree:
        tree = re.sub(
            r"([\w:]*)\{([^{}]*)\}",
            lambda found: ",".join(found[1] + item for item in found[2].split(",") if item),
            tree,
        )
    return [tuple(path.split("::")) for path in tree.split(",")]


def imports(module, keyword="use"):
    text = MODULES[module].read_text().partition("#[cfg(test)]\nmod tests {")[0]
    for tree in re.findall(rf"^{keyword} (.*?);", text, re.DOTALL | re.MULTILINE):
        for path in paths_in(re.sub(r" as \w+|\s", "", tree)):
            start = () if path[0] == "crate" else module[: len(module) - path.count("super")]
            rest = tuple(part for part in path if part not in ("crate", "self", "super"))
            if path[0] in ("crate", "self", "super") or (*module, path[0]) in MODULES:
                yield start + rest


def home(path):
    """The file that defines an item, behind any re-exports."""
    length = max(length for length in range(len(path) + 1) if path[:length] in MODULES)
    for exported in imports(path[:length], "pub use"):
        if exported[-1:] == path[length : length + 1] and exported != path[: length + 1]:
            return home(exported)
    return path[:length]


def test_no_files_import_each_other():
    def is_kin(one, other):
        return one[: len(other)] == other or other[: len(one)] == one

    needs = {
        module: {other for other in map(home, imports(module)) if not is_kin(module, other)} for module in MODULES
    }
    assert ("model", "lattice") in needs["model", "scheme"]
    # This raises an error that names any ring.
    TopologicalSorter(needs).prepare()
