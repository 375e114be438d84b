import json
import re
import shutil
import tomllib
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PAGES_WITH_PYTHON = sorted(
    str(page.relative_to(ROOT))
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]
    if "```python" in page.read_text(encoding="utf-8")
)


@pytest.mark.parametrize(
    "page", ["README.md", *(f"docs/{page.name}" for page in sorted(ROOT.glob("docs/*.md")))]
)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", (ROOT / page).read_text()):
        path = (ROOT / page).parent / target if target else ROOT / page
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings
            ]


@pytest.mark.parametrize("example", sorted(path.name for path in (ROOT / "examples").glob("*.py")))
def test_examples_run(python, example):
    assert python(ROOT / "examples" / example).stdout


@pytest.mark.parametrize("page", PAGES_WITH_PYTHON)
def test_the_python_in_the_docs_runs(python, page):
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)
    assert python("-c", "\n".join(blocks)).stdout


def test_cyipopt_is_an_extra_and_never_a_requirement():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    assert [name for name in project["dependencies"] + extras["test"] if "cyipopt" in name] == []
    (requirement,) = extras["cyipopt"]
    assert requirement.startswith("cyipopt>=")
    assert f"- {requirement}\n" in (ROOT / "environment.yml").read_text()


def test_a_wheel_built_from_the_sdist_solves_elsewhere(python, tmp_path):
    python("-m", "build", "--no-isolation", "--outdir", "dist", ROOT)
    with zipfile.ZipFile(next(tmp_path.glob("dist/*.whl"))) as wheel:
        assert {name.split("/")[0].split("-")[0] for name in wheel.namelist()} == {"sosopt"}
        assert {f"sosopt/runs/samples/sample.{suffix}" for suffix in ("m", "json")} <= set(wheel.namelist())
        wheel.extractall(tmp_path / "site")
    site = {"PYTHONPATH": str(tmp_path / "site")}
    assert str(tmp_path) in python("-c", "import sosopt.models as m; print(m.__file__)", **site).stdout
    printed = python("-m", "sosopt", "solve", "eld", "eld6poz", "--method", "ipopt", "--json", **site).stdout
    assert json.loads(printed)["objective"] == pytest.approx(15449.8995, abs=0.005)


@pytest.fixture
def checkout_without_links(tmp_path):
    """The sources as Git on Windows checks them out: a link is a plain file that holds its target."""
    checkout = tmp_path / "checkout"
    left_out = shutil.ignore_patterns("__pycache__", "models", "solvers")
    for folder in ("sosopt", "models", "solvers"):
        shutil.copytree(ROOT / folder, checkout / folder, ignore=left_out)
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, checkout)
    for name in ("models", "solvers"):
        (checkout / "sosopt" / name).write_text(f"../{name}")
    return checkout


@pytest.fixture
def built_wheel(python, tmp_path):
    """Calls a hook of the build backend in a checkout, as pip does, and opens the wheel."""

    def build(checkout, hook):
        script = f"import os, sys, hatchling.build as b; os.chdir(sys.argv[1]); print(b.{hook}(sys.argv[2]))"
        return zipfile.ZipFile(tmp_path / python("-c", script, checkout, tmp_path).stdout.strip())

    return build


def test_a_checkout_without_links_solves_from_an_editable_install(
    python, built_wheel, checkout_without_links
):
    with built_wheel(checkout_without_links, "build_editable") as wheel:
        (path_file,) = (name for name in wheel.namelist() if name.endswith(".pth"))
        search_path = wheel.read(path_file).decode().strip()
    script = (
        "import sosopt; print(sosopt.solve('eld', 'eld6poz', method='ipopt').objective);"
        "print(sosopt.models.__file__); print(sosopt.solvers.__file__)"
    )
    cost, *files = python("-c", script, PYTHONPATH=search_path).stdout.splitlines()
    assert float(cost) == pytest.approx(15449.8995, abs=0.005)
    assert files == [str(checkout_without_links / name / "__init__.py") for name in ("models", "solvers")]


def test_a_wheel_has_each_module_once_with_or_without_links(built_wheel, checkout_without_links):
    sources = [path.relative_to(checkout_without_links) for path in checkout_without_links.rglob("*.py")]
    expected = sorted("sosopt/" + path.as_posix().removeprefix("sosopt/") for path in sources)
    for checkout in (ROOT, checkout_without_links):
        with built_wheel(checkout, "build_wheel") as wheel:
            names = wheel.namelist()
        assert sorted(name for name in names if name.endswith(".py")) == expected
        assert not {"sosopt/models", "sosopt/solvers"} & set(names)


def test_neither_a_changed_helper_nor_a_damaged_cache_gives_old_machine_code(python, tmp_path):
    (tmp_path / "outer.py").write_text(
        "from sosopt.inner import value\nfrom sosopt.solvers.numerics.jit import compiled\n"
        "@compiled\ndef call():\n    return value()\n"
    )
    script = "import sosopt; sosopt.__path__.append('.'); from sosopt.outer import call; print(call())"
    for value in (1, 22):
        (tmp_path / "inner.py").write_text(
            f"from sosopt.solvers.numerics.jit import helper\n@helper\ndef value():\n    return {value}\n"
        )
        assert python("-c", script).stdout == f"{value}\n"
    for index in tmp_path.glob("__pycache__/*.nbi"):
        index.write_bytes(index.read_bytes()[:-9])
    assert ["compiling" in python("-c", script).stderr for _ in range(2)] == [True, False]
