"""The manual is true: its code runs, its links lead somewhere, and it names the whole API."""

import os
import pkgutil
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import dspjax as dsp

ROOT = Path(__file__).parents[1]
README = ROOT / "README.md"
PAGES = sorted((ROOT / "docs").glob("*.md"))
ALIKE = [("changes", "command-line", "forecast", "index"), ("diagnostics", "many-series")]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def program(page):
    """A page's Python blocks share their names. Its commands may read the shipped data."""
    code = "\n".join(blocks(page, "python"))
    lines = [f"exec(compile({code!r}, {page.name!r}, 'exec'), {{'__name__': '__main__'}})"]
    for line in "".join(blocks(page, "(?:console|sh)")).splitlines():
        if line.removeprefix("$ ").startswith("dspjax "):
            _, *words = shlex.split(line.removeprefix("$ "), comments=True)
            words = [str(ROOT / word) if (ROOT / word).is_file() else word for word in words]
            lines += ["import dspjax.cli", f"assert dspjax.cli.main({words}) == 0"]
    return "\n".join(lines)


def run_pages(pages, folder, **environment):
    environment = os.environ | {"MPLBACKEND": "Agg", "PYTHONPATH": str(ROOT)} | environment
    command = [sys.executable, "-c", "\n".join(map(program, pages))]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def groups():
    """Pages that fit the same model share a process, which then traces it once."""
    found = {}
    for page in PAGES:
        if blocks(page, "(?:python|console)"):
            group = next((names for names in ALIKE if page.stem in names), page.stem)
            found.setdefault(group, []).append(page)
    return list(found.values())


@pytest.mark.docs
@pytest.mark.page
@pytest.mark.parametrize("pages", groups(), ids=lambda pages: "+".join(p.stem for p in pages))
def test_the_code_of_the_pages_runs(pages, tmp_path):
    run_pages(pages, tmp_path)


@pytest.mark.docs
def test_the_readme_runs_from_a_built_wheel_outside_the_checkout(tmp_path):
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "-o", tmp_path, ROOT]
    subprocess.run(build, check=True, capture_output=True)
    site, work = tmp_path / "site", tmp_path / "work"
    shutil.unpack_archive(next(tmp_path.glob("*.whl")), site, "zip")
    work.mkdir()
    where = [sys.executable, "-c", "import dspjax; print(dspjax.__file__)"]
    found = subprocess.check_output(where, cwd=work, env=os.environ | {"PYTHONPATH": str(site)})
    assert found.decode().startswith(str(site))
    run_pages([README], work, PYTHONPATH=str(site))
    assert (work / "nile.png").stat().st_size > 10_000


def test_every_link_leads_to_a_file_and_every_page_is_listed():
    for page in [README, *PAGES]:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"
    assert [page.name for page in PAGES if f"docs/{page.name}" not in README.read_text()] == []


def test_the_reference_has_everything_public():
    entries = re.findall(r"^::: (\S+)", (ROOT / "docs" / "reference.md").read_text(), re.MULTILINE)
    shown = [pkgutil.resolve_name(entry) for entry in entries]
    public = {name: getattr(dsp, name) for name in dsp.__all__ if name != "terms"}
    public |= {name: getattr(dsp.terms, name) for name in dsp.terms.__all__}
    assert [name for name, value in public.items() if value not in shown] == []
