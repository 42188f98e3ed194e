"""Check that imports point one way: streamer -> sinks -> the event types of stages."""

import ast
import sys
from collections.abc import Iterator
from pathlib import Path

OPEN_TO_SINKS = ("stages.errors", "stages.events", "stages.unit")
NUMERICAL = ("numba", "llvmlite", "numpy", "scipy")
CLOCK_AND_IO = ("asyncio", "datetime", "select", "selectors", "socket", "subprocess", "time")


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


def violations(root: Path) -> list[str]:
    return [
        f"{path.relative_to(root).as_posix()}:{line}: {folder} may not import {name}"
        for folder in ("stages", "sinks", "streamer")
        for path in sorted((root / folder).rglob("*.py"))
        for line, name in imported_names(path, path.parent.relative_to(root).parts)
        if not allowed(folder, name)
    ]


if __name__ == "__main__":
    sys.exit("\n".join(violations(Path(__file__).resolve().parents[1])) or None)
