"""The manual stays true: its examples run, its links lead somewhere, its list is complete."""

import pkgutil
import re
from pathlib import Path

import pytest

from spec import REGISTRY

ROOT = Path(__file__).parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").rglob("*.md"))]
PAPERS = sorted((ROOT / "docs" / "papers").glob("*.md"))


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "example"}
    for code in examples(page):
        exec(compile(code, str(page), "exec"), namespace)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_list_of_contracts_is_the_registry():
    pages = [ROOT / "docs" / "contracts.md", *PAPERS]
    text = "\n".join(page.read_text(encoding="utf-8") for page in pages)
    rows = "\n".join(line for line in text.splitlines() if line.startswith("|"))
    assert set(re.findall(r"`(?!spec\.)([a-z_]+\.[a-z0-9_]+)`", rows)) == set(REGISTRY)


@pytest.mark.parametrize("page", PAPERS, ids=lambda page: page.name)
def test_a_papers_page_names_contracts_and_functions_that_exist(page):
    text = page.read_text(encoding="utf-8")
    files = dict(re.findall(r"^\[(\w+)\]: \.\./\.\./(.+)\.py$", text, re.M))
    table = text.split("| Result | Formula | Contract | Function |\n")[1].split("\n\n")[0]
    for row in table.splitlines()[1:]:
        _, _, contracts, functions = row.strip("|").split("|")
        assert set(re.findall(r"`(.+?)`", contracts) or [None]) <= set(REGISTRY), row
        for name, file in re.findall(r"\[`(.+?)`\]\[(\w+)\]", functions):
            module = files[file].replace("/", ".")
            assert pkgutil.resolve_name(f"{module}:{name}").__module__ == module, row
