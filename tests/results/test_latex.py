"""The LaTeX tables hold every number, and fit a page."""

import random
import re
import shutil
import subprocess

import pytest

from lexmpc.results.analysis.metrics import DIFFERENCES, TOTALS, by_mode
from lexmpc.results.report.latex import as_latex
from lexmpc.results.report.sheets import Cell, Sheet

LABELS = ["fixed", "acyclic-pressure", "lexicographic metering=mfd critical_accumulation={}"]
LABELS += ["W" * 60 + "{}", r"[x] <b>\input{{x}} & $_ 50% ~^ Köln {}", "max-pressure gamma=0.{}"]


def random_sheets(count):
    generator = random.Random(1)
    choices = (TOTALS, DIFFERENCES, by_mode(["passenger", "pedestrian", "rail_electric", "bus"]))

    def number(sign, digits):
        return f"{generator.uniform(-1 if sign else 0, 1) * 10**digits:{sign},.1f}"

    for _ in range(count):
        metrics, sign = generator.choice(choices), generator.choice(["", "+"])
        digits, seeds = [generator.randint(1, 6) for _ in metrics], generator.random() < 0.7
        rows = {
            generator.choice(LABELS).format(row): [
                Cell(number(sign, d), number("", d - 1) * seeds, generator.random() < 0.3)
                for d in digits
            ]
            for row in range(generator.choice([1, 4, 10, 50]))
        }
        yield Sheet("means", "town", metrics, rows, "A note.", "the best")


def test_folding_keeps_every_number_once():
    for sheet in random_sheets(20):
        text = as_latex(sheet, []).replace(r"\,", ",").replace(r"\mathbf", "")
        written = re.findall(r"& \$\{?([-+\d,.]+)", text)
        assert sorted(written) == sorted(cell.value for row in sheet.rows.values() for cell in row)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="no pdflatex on PATH")
@pytest.mark.parametrize("size", [10, 11, 12])
def test_no_table_overflows_an_articles_page(tmp_path, size):
    tables = "\n".join(as_latex(sheet, ["Warning: 5% \\ {"]) for sheet in random_sheets(20))
    (tmp_path / "paper.tex").write_text(
        rf"\documentclass[{size}pt]{{article}}\usepackage{{booktabs}}\begin{{document}}"
        f"\n{tables}\n\\end{{document}}\n",
        encoding="utf-8",
    )
    command = ["pdflatex", "-draftmode", "-interaction=nonstopmode", "paper.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout
    assert re.findall("Overfull.*", done.stdout) == []
