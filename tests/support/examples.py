"""Run the Python examples in a page of the manual."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[2]


def code_blocks(page, language="python"):
    """The fenced blocks of `page`, a path from the project's root, as (first line, text)."""
    text = (ROOT / page).read_text(encoding="utf-8")
    blocks = re.finditer(rf"^```{language}\n(.*?)^```", text, re.MULTILINE | re.DOTALL)
    return [(text.count("\n", 0, block.start(1)) + 1, block[1]) for block in blocks]


def run_examples(page, replace=None, **names):
    """Run the page's Python blocks in order, in one namespace, and return that namespace.

    `replace` swaps text first, such as a broker's address. `names` are defined beforehand.
    """
    blocks = code_blocks(page)
    assert blocks, f"{page} has no Python examples"
    namespace = {"__name__": "example", **names}
    for line, code in blocks:
        for old, new in (replace or {}).items():
            code = code.replace(old, str(new))
        # Padded, so that a traceback shows the page's own lines.
        exec(compile("\n" * (line - 1) + code, str(ROOT / page), "exec"), namespace)
    return namespace
