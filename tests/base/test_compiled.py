"""A kernel's cache is named after every file that it may call into."""

import runpy

SOURCE = "from sparsekron.base import kernel\n@kernel\ndef double(x):\n    return 2 * x\n"


def test_a_change_in_a_subfolder_of_the_kernels_renames_their_cache(tmp_path):
    names = []
    for copy, helper in enumerate(["size = 1", "size = 1", "size = 2"]):
        folder = tmp_path / str(copy) / "kernels"
        (folder / "vectors").mkdir(parents=True)
        (folder / "vectors" / "helper.py").write_text(helper)
        (folder / "loop.py").write_text(SOURCE)
        names.append(runpy.run_path(str(folder / "loop.py"))["double"].py_func.__qualname__)
    assert names[0] == names[1] != names[2]
