import html
import json
import os
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest
from click.testing import CliRunner

import sosopt
from sosopt.cli import main
from sosopt.views.markup import Sheet, latex_text, markdown_text

NAME = "<img src=x onerror=alert(1)></td><script>document.title='ran'</script> $x^$ & \\bf"
CASE = {
    "name": NAME,
    "units": {
        "unit": [NAME, "=1+1"],
        "pmin": [10, 10],
        "pmax": [90, 90],
        "c0": [1, 1],
        "c1": [2, 3],
        "c2": [0.01, 0.01],
    },
    "demand_mw": 120,
}
BROWSER = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --enable-logging=stderr "
    "--allow-file-access-from-files --dump-dom"
)
# The page allows no script of its own, so a frame around it does the looking.
FRAME = """<iframe src="r.html" width="1000"></iframe><output></output><script>
onload = () => {
  const page = frames[0].document;
  document.querySelector("output").textContent = JSON.stringify({
    title: page.title,
    scripts: page.scripts.length,
    widths: [...page.images].map(image => image.naturalWidth),
    cells: [...page.querySelectorAll("td")].map(cell => cell.textContent),
    links: [...page.querySelectorAll("[src], [href]")].map(part => (part.src || part.href).slice(0, 5)),
    overflows: page.documentElement.scrollWidth > page.documentElement.clientWidth,
  });
};
</script>"""


@pytest.mark.skipif(not BROWSER and not os.environ.get("CI"), reason="needs Chromium")
@pytest.mark.parametrize(
    ("command", "options", "images"), [("solve", {}, 1), ("compare", {"trials": 2, "iterations": 5}, 4)]
)
def test_a_browser_shows_the_page_and_names_stay_text(tmp_path, command, options, images):
    getattr(sosopt, command)("eld", CASE, report=tmp_path / "r.html", **options)
    (tmp_path / "frame.html").write_text(FRAME)
    as_root = ["--no-sandbox"] * (os.name == "posix" and os.geteuid() == 0)
    line = [
        BROWSER,
        *FLAGS.split(),
        *as_root,
        f"--user-data-dir={tmp_path}/profile",
        (tmp_path / "frame.html").as_uri(),
    ]
    done = subprocess.run(line, capture_output=True, text=True, timeout=120, check=True)
    seen = json.loads(html.unescape(re.search("<output>(.*)</output>", done.stdout)[1]))
    assert "CONSOLE" not in done.stderr
    assert NAME in seen["title"]
    assert {NAME, "85.0000", sosopt.__version__} <= set(seen["cells"])
    assert (seen["scripts"], set(seen["links"]), seen["overflows"]) == (0, {"data:"}, False)
    assert [width > 500 for width in seen["widths"]] == [True] * images


@pytest.mark.parametrize(
    ("arguments", "options"),
    [
        (("eld", "eld13"), {"fix": {11: 75, 12: 60}, "no_loss": True, "demand": 2520}),
        (
            ("dg", "feeder33"),
            {"objective": {"loss": 1, "deviation": 50}, "buses": [6, 14, 24, 30], "dg": ["3:50"]},
        ),
    ],
)
def test_the_pages_commands_give_the_same_answer_again(tmp_path, arguments, options):
    search = {"method": "sos", "seed": 3, "max_evaluations": 900}
    result = sosopt.solve(*arguments, report=tmp_path / "r.html", **options, **search)
    shell, python = map(html.unescape, re.findall("<pre>(.*)</pre>", (tmp_path / "r.html").read_text()))
    printed = CliRunner().invoke(main, [*shlex.split(shell)[1:], "--json"]).stdout
    assert json.loads(printed)["objective"] == eval(python).objective == result.objective > 0


def test_names_stay_text_in_latex_and_markdown():
    sheet = Sheet("a_b", ["Name"], [["[1] \\input{x} 5% $&#^~"], ["<b>*x*|[y](z) _u_ a_b\n"]])
    assert (
        r"{[}1{]} \textbackslash{}input\{x\} 5\% \$\&\#\textasciicircum{}\textasciitilde{} \\"
        in latex_text([sheet])
    )
    assert r"\caption{a\_b}" in latex_text([sheet])
    assert r"| &lt;b&gt;\*x\*\|\[y\](z) \_u\_ a_b  |" in markdown_text([sheet])


def test_a_report_cannot_go_where_nothing_can_be_written(cli):
    done = cli("solve eld eld3 --output r.json --report absent/r.html")
    assert (done.exit_code, list(Path().iterdir())) == (2, [])
