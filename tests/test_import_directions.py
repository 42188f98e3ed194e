import runpy
from pathlib import Path

import pytest

violations = runpy.run_path(str(Path(__file__).parents[1] / ".ci" / "imports.py"))["violations"]


@pytest.mark.parametrize(
    ("folder", "code", "refused"),
    [
        ("stages", "import numpy.fft, math; from stages.unit import Unit", False),
        ("stages/decode", "from ..unit import Unit", False),
        ("stages", "def late():\n    from sinks import base", True),
        ("stages", "import rich", True),
        ("stages", "from time import monotonic", True),
        ("sinks", "from stages import events; from stages.unit import Unit; import rich", False),
        ("sinks", "from stages import settings", True),
        ("sinks/monitor", "import streamer", True),
        ("streamer", "import sinks.base, stages.decomposer", False),
        ("streamer", "from tests.lab import signals", True),
    ],
)
def test_the_check_refuses_imports_that_point_the_wrong_way(tmp_path, folder, code, refused):
    (tmp_path / folder).mkdir(parents=True)
    (tmp_path / folder / "module.py").write_text(code)
    assert len(violations(tmp_path)) == refused
