"""Users' copies of our templates import these from here."""

from gmwb.workbench.tables import Column, Table, formatted

__all__ = ["Column", "Table", "formatted"]
