"""Where a notebook's tables and figures go."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from gmwb import __version__
from gmwb.files.writing import write_atomically
from gmwb.workbench.tables import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Outputs:
    """Saves a notebook's tables and figures, and hands each back for the notebook to show.

    Attributes:
        name: The experiment's. Files are named after it, and after any `part` as NAME_PART.
        folder: Under which `tables/` and `figures/` lie. If it is None, nothing is saved.
    """

    name: str
    folder: str | None

    def table(self, table: Table, part: str = "") -> Table:
        """Write tables/NAME.csv, .md and .tex, each with the version of gmwb that made it."""
        source = f"Made by gmwb {__version__} from the experiment {self.name}."
        table = replace(
            table,
            caption=f"{table.caption} {source}".lstrip(),
            record={**table.record, "gmwb_version": __version__},
        )
        self.text(table.csv(), "tables", "csv", part)
        self.text(table.markdown(), "tables", "md", part)
        self.text(table.latex(label=self._stem(part)), "tables", "tex", part)
        return table

    def figure(self, figure: "Figure", part: str = "") -> "Figure":
        """Write figures/NAME.png and .pdf."""
        import matplotlib  # slow to load, and a table has no need of it

        if self.folder:
            figure.savefig(self._path("figures", "png", part), dpi=300)
            with matplotlib.rc_context({"pdf.fonttype": 42}):  # journals refuse Type 3 fonts
                figure.savefig(
                    self._path("figures", "pdf", part), dpi=300, metadata={"CreationDate": None}
                )
        return figure

    def text(self, text: str, kind: str, ending: str, part: str = "") -> None:
        """Write KIND/NAME.ENDING."""
        if self.folder:
            write_atomically(self._path(kind, ending, part), text)

    def _stem(self, part: str) -> str:
        return f"{self.name}_{part}" if part else self.name

    def _path(self, kind: str, ending: str, part: str) -> Path:
        path = Path(self.folder or "", kind, f"{self._stem(part)}.{ending}")
        path.parent.mkdir(parents=True, exist_ok=True)
        return path
