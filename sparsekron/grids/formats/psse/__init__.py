"""PSS/E power-flow cases, as ``.raw`` and ``.rawx`` files."""

from .case import read_raw as read_raw
