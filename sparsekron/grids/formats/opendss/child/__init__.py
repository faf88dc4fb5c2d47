"""The process that runs a script. It imports no NumPy, which takes longer than most feeders do."""

from .references import referenced_files as referenced_files
