"""The files that reading a case opens."""

from pathlib import Path


def case_files(path: Path) -> list[Path]:
    """Return a case's own file, then those that it draws on, as an OpenDSS script does."""
    if path.suffix.lower() != ".dss":
        return [path]
    from .opendss import referenced_files

    return referenced_files(path)
