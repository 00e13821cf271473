"""What each code means. `compdsl explain` and the manual's page of messages share these texts.

Each file in `explanations/` starts with `## Topic` and holds one `### code` section for each code.
"""

import re
from functools import cache
from importlib.resources import files


def chapters() -> list[str]:
    folder = files("compdsl.diagnostics") / "explanations"
    return [page.read_text("utf-8").strip() for page in sorted(folder.iterdir(), key=lambda page: page.name)]


@cache
def explanations() -> dict[str, str]:
    found = {}
    for chapter in chapters():
        parts = re.split(r"^### (\S+)\n", chapter, flags=re.MULTILINE)
        found.update({code: text.strip() for code, text in zip(parts[1::2], parts[2::2], strict=True)})
    return found
