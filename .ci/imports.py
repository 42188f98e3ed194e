"""Check that imports point one way: streamer -> sinks -> the event types of stages.

Within stages they point down `LAYERS`, and never in a circle.
"""

import ast
import sys
from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

OPEN_TO_SINKS = ("stages.errors", "stages.events", "stages.unit")
NUMERICAL = ("numba", "llvmlite", "numpy", "scipy")
CLOCK_AND_IO = ("asyncio", "datetime", "select", "selectors", "socket", "subprocess", "time")

# Each part of stages may import itself and the layers before its own, but not its neighbours.
LAYERS = (
    ("errors",),
    ("settings", "unit"),
    ("events",),
    ("compiled",),
    ("signal",),
    ("model",),
    ("decode",),
    ("revise",),
    ("learn",),
    ("publish",),
    ("stream",),
    ("offline",),
)
HEIGHTS = {part: height for height, layer in enumerate(LAYERS) for part in layer}


def imported_names(path: Path, package: tuple[str, ...]) -> Iterator[tuple[int, str]]:
    """Yield the line and full name of everything that a module imports, also within functions."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from ((node.lineno, alias.name) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            parts = [*package[: len(package) + 1 - node.level]] if node.level else []
            parts += [node.module] if node.module else []
            yield from ((node.lineno, ".".join([*parts, alias.name])) for alias in node.names)


def allowed(folder: str, name: str) -> bool:
    top = name.partition(".")[0]
    if folder == "stages":
        return top in ("stages", *NUMERICAL, *sys.stdlib_module_names) and top not in CLOCK_AND_IO
    if folder == "sinks" and top in ("stages", "streamer"):
        return ".".join(name.split(".")[:2]) in OPEN_TO_SINKS
    return top not in ("benchmarks", "examples", "replay_data", "tests")  # not in the wheel


def points_down(part: str, name: str) -> bool:
    """Tell whether the layers let a part of stages import something."""
    top, other, *_ = [*name.split("."), ""]
    if top != "stages" or other == part:
        return True
    return HEIGHTS.get(other, len(LAYERS)) < HEIGHTS.get(part, 0)


def stage_violations(root: Path) -> list[str]:
    found, graph = [], {}
    for path in sorted((root / "stages").rglob("*.py")):
        place = path.relative_to(root)
        parts, imports = place.with_suffix("").parts, list(imported_names(path, place.parent.parts))
        found += [
            f"{place.as_posix()}:{line}: by LAYERS, stages.{parts[1]} may not import {name}"
            for line, name in imports
            if not points_down(parts[1], name)
        ]
        # A name is that of a module, or of something in one.
        graph[".".join(parts).removesuffix(".__init__")] = sorted(
            module for _, name in imports for module in (name, name.rpartition(".")[0])
        )
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        found.append(f"an import circle: {' -> '.join(reversed(error.args[1]))}")
    return found


def violations(root: Path) -> list[str]:
    return stage_violations(root) + [
        f"{path.relative_to(root).as_posix()}:{line}: {folder} may not import {name}"
        for folder in ("stages", "sinks", "streamer")
        for path in sorted((root / folder).rglob("*.py"))
        for line, name in imported_names(path, path.parent.relative_to(root).parts)
        if not allowed(folder, name)
    ]


if __name__ == "__main__":
    sys.exit("\n".join(violations(Path(__file__).resolve().parents[1])) or None)
