import runpy
from pathlib import Path

import pytest

violations = runpy.run_path(str(Path(__file__).parents[1] / ".ci" / "imports.py"))["violations"]


@pytest.mark.parametrize(
    ("folder", "code", "refused"),
    [
        ("stages/signal", "import numpy.fft, math; from stages.unit import Unit", False),
        ("stages/decode", "from ..unit import Unit", False),
        ("stages", "def late():\n    from sinks import base", True),
        ("stages", "import rich", True),
        ("stages", "from time import monotonic", True),
        ("stages/revise", "from stages.decode.sweep import Plan; from . import swarm", False),
        ("stages/revise", "from stages.learn import judge", True),
        ("stages/model", "def late():\n    import stages.decode.sweep", True),
        ("stages/unlisted", "from stages.unit import Unit", True),
        ("stages/stream", "from stages.unlisted.module import name", True),
        ("sinks", "from stages import events; from stages.unit import Unit; import rich", False),
        ("sinks", "from stages import settings", True),
        ("sinks/monitor", "import streamer", True),
        ("streamer", "import sinks.base, stages.settings", False),
        ("streamer", "from tests.lab import signals", True),
    ],
)
def test_the_check_refuses_imports_that_point_the_wrong_way(tmp_path, folder, code, refused):
    (tmp_path / folder).mkdir(parents=True)
    (tmp_path / folder / "module.py").write_text(code)
    assert len(violations(tmp_path)) == refused


def test_the_check_names_a_circle_within_one_folder(tmp_path):
    (folder := tmp_path / "stages" / "learn").mkdir(parents=True)
    (folder / "a.py").write_text("from stages.learn.b import name")
    (folder / "b.py").write_text("from stages.learn import c")
    (folder / "c.py").write_text("import math")
    assert violations(tmp_path) == []
    (folder / "c.py").write_text("def late():\n    from .a import name")
    (said,) = violations(tmp_path)
    assert "stages.learn.b -> stages.learn.c" in said
