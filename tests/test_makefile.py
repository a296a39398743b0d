"""The address at which `make lab` opens JupyterLab."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[1]


def test_the_address_that_make_lab_prints_leads_to_the_tour():
    makefile = (ROOT / "Makefile").read_text(encoding="utf-8")
    (notebook,) = re.findall(r"--LabApp\.default_url=/lab/tree/(\S+)", makefile)
    assert (ROOT / notebook).samefile(ROOT / "notebooks" / "tour.ipynb")
