"""The manual's commands and code are run, page by page, each page in its own empty folder."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

import epiplan

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FENCE = re.compile(r'^```(\w+)(?: title="([^"]+)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)
SHELL_START = f'set -e\nepiplan() {{ "{sys.executable}" -m epiplan "$@"; }}\n'


def runnable(page):
    """Installing is left to .ci/run, which uses the README's own lines."""
    blocks = FENCE.findall(page.read_text(encoding="utf-8"))
    return [block for block in blocks if (block[1] or block[0] in ("sh", "python")) and "-m venv" not in block[2]]


@pytest.mark.parametrize("page", [page for page in PAGES if runnable(page)], ids=lambda page: page.name)
def test_the_examples_on_a_page_run(page, tmp_path):
    script = []
    for language, name, text in runnable(page):
        if name:
            script.append(f"open({name!r}, 'w', encoding='utf-8').write({text!r})")
        elif language == "sh":
            script.append(f"__import__('subprocess').run(['bash', '-c', {SHELL_START + text!r}], check=True)")
        else:
            script.append(text)
    (tmp_path / "page.py").write_text("\n".join(script), encoding="utf-8")
    done = subprocess.run([sys.executable, "page.py"], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)", page.read_text(encoding="utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_the_readme_lists_every_page_and_shows_real_output():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []
    assert epiplan.release("new-york").summary in " ".join(readme.split())


def test_ci_runs_the_readmes_test_command():
    command = next(line for line in PAGES[0].read_text(encoding="utf-8").splitlines() if "pytest" in line)
    assert command in (ROOT / ".ci" / "run").read_text().splitlines()
