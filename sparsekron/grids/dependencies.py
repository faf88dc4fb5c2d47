"""The files that reading a case opens."""

from pathlib import Path

from .cases import is_script


def case_files(path: Path) -> list[Path]:
    """Return a case's own file, then those that it draws on, as an OpenDSS script does."""
    if not is_script(path):
        return [path]
    from .formats.opendss import referenced_files

    return referenced_files(path)
