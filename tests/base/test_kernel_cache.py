"""The compiled kernels that an earlier release left on disk."""

import subprocess
import sys

KERNEL = """
from {module} import Pair
from sparsekron.base import kernel

@kernel
def total(pair):
    return pair.first + pair.second

print(total(Pair(2, 3)))
"""


def test_a_cache_that_names_a_moved_class_is_replaced(tmp_path):
    for module in ("before", "after"):
        home = tmp_path / f"{module}.py"
        home.write_text("import collections\nPair = collections.namedtuple('Pair', 'first second')")
        (tmp_path / "run.py").write_text(KERNEL.format(module=module))
        run = subprocess.run([sys.executable, tmp_path / "run.py"], capture_output=True, text=True)
        assert run.stdout == "5\n", run.stderr
        home.unlink()
