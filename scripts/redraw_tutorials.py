"""Run the tutorials, and renew their figures in docs/images and the output quoted below their code.

python scripts/redraw_tutorials.py [docs/tutorial-fret.md ...]
"""

import contextlib
import io
import re
import sys
import tempfile
from pathlib import Path
from typing import Any

import matplotlib
from PIL import Image

DOCS = Path(__file__).resolve().parents[1] / "docs"
CODE_AND_OUTPUT = re.compile(r"```python\n(?P<code>.*?)```\n(?P<output>\n```text\n.*?```\n)?", re.DOTALL)
COLOURS = 256  # a palette makes the files much smaller


def with_fresh_output(page: str) -> str:
    namespace: dict[str, Any] = {}

    def run(block: re.Match[str]) -> str:
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(block["code"], namespace)
        quoted = f"\n```text\n{printed.getvalue()}```\n" if block["output"] else ""
        return f"```python\n{block['code']}```\n{quoted}"

    return CODE_AND_OUTPUT.sub(run, page)


def main() -> None:
    matplotlib.use("Agg")
    matplotlib.rcParams["savefig.dpi"] = 110
    for page in [Path(name).resolve() for name in sys.argv[1:]] or sorted(DOCS.glob("tutorial-*.md")):
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            page.write_text(with_fresh_output(page.read_text(encoding="utf-8")), encoding="utf-8")
            for figure in Path().glob("*.png"):
                with Image.open(figure) as image:
                    small = image.convert("RGB").quantize(COLOURS)
                small.save(DOCS / "images" / figure.name, optimize=True)


if __name__ == "__main__":
    main()
