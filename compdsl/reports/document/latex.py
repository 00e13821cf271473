"""A document as LaTeX, for pdflatex with the packages of any basic installation."""

from collections.abc import Callable

from compdsl.reports.document import blocks as d
from compdsl.reports.document.blocks import Document, Text
from compdsl.reports.maths import boxes
from compdsl.reports.maths.escaping import latex_text
from compdsl.reports.maths.latex import latex

TEXT_WIDTH = 453.0  # points, on A4 with margins of 25 mm
TEXT_HEIGHT = 590.0  # what a figure may take of a page
_UNBROKEN_ROWS = 16

_PREAMBLE = r"""\documentclass[11pt,a4paper]{article}
\usepackage[utf8]{inputenc}
\usepackage[T1]{fontenc}
\usepackage{lmodern,textcomp}
\usepackage[margin=25mm]{geometry}
\usepackage{amsmath,array,booktabs,float,graphicx,longtable}
\usepackage[font=small,labelfont=bf,labelsep=period]{caption}
\setcounter{MaxMatrixCols}{20}
\setlength{\LTcapwidth}{\textwidth}
\setlength{\parindent}{0pt}
\setlength{\parskip}{0.5\baselineskip}
\setlength{\emergencystretch}{4em}
\setlength{\jot}{5pt}
"""


def latex_document(document: Document, folder: str) -> str:
    """Figures are PDF files in `folder`."""
    names = "".join(
        f"\\renewcommand{{\\{kind}name}}{{{latex_text(document.terms[kind])}}}\n" for kind in ("figure", "table")
    )
    # The patterns of a basic installation are English, and would split other words at wrong places.
    hyphens = "" if document.language == "en" else "\\hyphenpenalty=10000\n\\tolerance=3000\n"
    title = f"\\begin{{center}}\n\\LARGE {latex_text(document.title)}\n\\end{{center}}"
    body = _Writer(document, folder).body()
    return f"{_PREAMBLE}{names}{hyphens}\n\\begin{{document}}\n{title}{body}\n\n\\end{{document}}\n"


def scaled_width(artwork: d.Artwork) -> float:
    """In points: the picture's own width, or less where it would not fit the page."""
    across, down = artwork.size
    return across * min(1, TEXT_WIDTH / across, TEXT_HEIGHT / down)


def aligned(block: d.Equations, write: Callable[[boxes.Box], str]) -> str:
    if len(block.lines) == 1:
        left, right = block.lines[0]
        return write(boxes.row(left or boxes.NOTHING, right))
    lines = [
        f"&\\quad {{}}{write(right)}" if left is None else f"{write(left)} &{write(right)}"
        for left, right in block.lines
    ]
    return (
        "\\begin{aligned}\n"
        + " \\\\\n".join(f"{{}}{line}" if line[0] in "[*" else line for line in lines)
        + "\n\\end{aligned}"
    )


def _formula(box: boxes.Box) -> str:
    return latex(box, latex_text)


class _Writer:
    def __init__(self, document: Document, folder: str) -> None:
        self.document, self.folder = document, folder

    def body(self) -> str:
        text, before = "", None
        for block in self.document.blocks:
            # A display belongs to the paragraph that leads to it.
            joined = isinstance(block, d.Equations) and isinstance(before, d.Paragraph | d.Equations)
            text, before = text + ("\n" if joined else "\n\n") + self.block(block), block
        return text

    def block(self, block: d.Block) -> str:
        match block:
            case d.Heading(text, level):
                return f"\\{'sub' * (level - 1)}section{{{self.text(text)}}}"
            case d.Paragraph(text):
                return self.text(text)
            case d.Bullets(items):
                return (
                    "\\begin{itemize}\n" + "".join(f"\\item {self.text(item)}\n" for item in items) + "\\end{itemize}"
                )
            case d.Equations(numbered=True):
                return f"\\begin{{equation}}{self._label(block)}\n{aligned(block, _formula)}\n\\end{{equation}}"
            case d.Equations():
                return f"\\begin{{equation*}}\n{aligned(block, _formula)}\n\\end{{equation*}}"
            case d.Table():
                return self._table(block)
        share = scaled_width(block.artwork) / TEXT_WIDTH
        file = f"{self.folder}/{self.document.file_name(block, 'pdf')}"
        return (
            f"\\begin{{figure}}[H]\n\\centering\n\\includegraphics[width={share:.3f}\\linewidth]{{{file}}}\n"
            f"\\caption{{{self.text(block.caption)}}}{self._label(block)}\n\\end{{figure}}"
        )

    def text(self, text: Text) -> str:
        return "".join(map(self._inline, text))

    def _inline(self, part: d.Inline) -> str:
        match part:
            case str():
                return latex_text(part)
            case d.Code(text):
                return f"\\texttt{{{latex_text(text)}}}"
            case d.Strong(text):
                return f"\\textbf{{{latex_text(text)}}}"
            case d.Cite(target):
                return f"\\ref{{{self.document.label(target)}}}"
        return f"\\({_formula(part)}\\)"

    def _label(self, block: d.Numbered) -> str:
        return f"\\label{{{self.document.label(block)}}}"

    def _table(self, table: d.Table) -> str:
        columns = "".join(
            f">{{\\ragged{'left' if right else 'right'}\\arraybackslash}}p{{{size:.1f}em}}"
            for size, right in zip(table.widths, table.right, strict=True)
        )
        header, *rows = (" & ".join(map(self.text, cells)) + " \\\\\n" for cells in (table.header, *table.rows))
        top = f"\\toprule\n{header}\\midrule\n"
        caption = f"\\caption{{{self.text(table.caption)}}}{self._label(table)}"
        look = "\\small\\renewcommand{\\arraystretch}{1.15}"
        if len(rows) <= _UNBROKEN_ROWS and sum(len(d.plain(cell)) for cells in table.rows for cell in cells) < 1500:
            grid = f"\\begin{{tabular}}{{{columns}}}\n{top}{''.join(rows)}\\bottomrule\n\\end{{tabular}}"
            return f"\\begin{{table}}[H]\n\\centering{look}\n{caption}\n{grid}\n\\end{{table}}"
        heads = f"{caption} \\\\\n{top}\\endfirsthead\n{top}\\endhead\n\\bottomrule\n\\endfoot\n"
        return f"{{{look}\n\\begin{{longtable}}{{{columns}}}\n{heads}{''.join(rows)}\\end{{longtable}}}}"
