"""Opens the page of `ancestors` in Chromium, and checks how it is laid out.

usage: view_in_chromium.py BRANCHHMM
"""

import html
import json
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

LEAVES = 40

# The page runs no script, so a copy is given this one. It scrolls the alignment first.
MEASURE = """<pre id="measured"></pre><script>
const view = document.querySelector(".family");
view.scrollTo(300, 200);
const box = (element) => element.getBoundingClientRect();
const middle = (element) => (box(element).top + box(element).bottom) / 2;
const width = (element) => {
  const range = document.createRange();
  range.selectNodeContents(element);
  return range.getBoundingClientRect().width;
};
const rows = [...view.querySelectorAll("div.row:not(.ruler)")];
const rowBeside = (name) => rows.find((row) => Math.abs(middle(row) - middle(name)) < 3);
const names = [...view.querySelectorAll("text")].slice(1);
document.getElementById("measured").textContent = JSON.stringify({
  rows: Object.fromEntries(names.map((n) => [n.textContent, rowBeside(n)?.textContent])),
  widths: rows.map(width),
  scrolled: [view.scrollLeft, view.scrollTop],
  tree_left: box(view.querySelector("svg")).left - box(view).left,
  ruler_top: box(view.querySelector(".ruler")).top - box(view).top,
  names_fit: names.every((n) => box(n).right <= box(view.querySelector("svg")).right),
  overflow: document.documentElement.scrollWidth - document.documentElement.clientWidth,
});
</script>"""


def measure(page, width):
    copy = page.with_name("measured.html")
    text = re.sub(r"<meta http-equiv[^>]*>", "", page.read_text())
    copy.write_text(text.replace("</body>", MEASURE + "</body>"))
    command = [
        "chromium",
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--host-resolver-rules=MAP * ~NOTFOUND",
        f"--user-data-dir={page.with_name(f'profile{width}')}",
        f"--window-size={width},800",
        "--dump-dom",
        copy.as_uri(),
    ]
    # Chromium does not start as root with its sandbox on.
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        command.append("--no-sandbox")
    dom = subprocess.run(command, capture_output=True, check=True, timeout=120).stdout
    found = re.search(r'<pre id="measured">(.*?)</pre>', dom.decode(), re.DOTALL)
    return json.loads(html.unescape(found[1]))


def main(program, folder):
    tree = "s0"
    for leaf in range(1, LEAVES):
        tree = f"({tree}:0.03,sequence_with_a_long_name{leaf}:0.2)"
    (folder / "tree.nwk").write_text(tree + ";")
    for line in [
        "simulate --process long-indel --families 1 --length 250 -o family.fa",
        "ancestors -m long-indel -d family.fa --leaves -o all.fa --report page.html",
    ]:
        command = [program, *line.split(), "--tree", "tree.nwk", "--quiet"]
        subprocess.run(command, cwd=folder, check=True)
    records = [part.split() for part in (folder / "all.fa").read_text().split(">")[1:]]
    expected = {name: "".join(lines) for name, *lines in records}
    assert len(expected) == 2 * LEAVES - 1

    for width in [1400, 700]:
        found = measure(folder / "page.html", width)
        assert found["rows"] == expected, "a name is not beside its row"
        assert max(found["widths"]) - min(found["widths"]) < 3, "columns drift"
        assert found["scrolled"] == [300, 200]
        assert found["tree_left"] == found["ruler_top"] == 0, "they scrolled away"
        assert found["names_fit"]
        assert found["overflow"] == 0
    print(f"Chromium shows all {len(expected)} rows beside their names")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(sys.argv[1]).resolve(), Path(temporary))
