"""The manual's code runs and prints what it shows, its links work, and it names the whole API."""

import doctest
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
from dspjax.cli.arguments import parse

ROOT = Path(__file__).parents[1]
README = ROOT / "README.md"
PAGES = sorted((ROOT / "docs").glob("*.md"))
ALIKE = [
    ("changes", "command-line", "forecast", "index", "migrating"),
    ("diagnostics", "many-series", "saved-format"),
    # These only build models, so importing JAX is most of their cost.
    ("architecture", "gpu", "models", "sampler"),
]
EXAMPLE = re.compile(
    r"^```(python|console|sh)\n(.*?)^```\n(?:\n```output\n(.*?)^```\n)?", re.DOTALL | re.MULTILINE
)
"""This matches a block's language, its code, and any `output` block that directly follows it."""
END_OF_BLOCK = "<end of block>\n"


def examples(page):
    return EXAMPLE.findall(page.read_text())


def commands(code):
    """Return Python that runs a shell block's `dspjax` commands, which may read shipped data."""
    lines = []
    for line in code.splitlines():
        if line.removeprefix("$ ").startswith("dspjax "):
            _, *words = shlex.split(line.removeprefix("$ "), comments=True)
            words = [str(ROOT / word) if (ROOT / word).is_file() else word for word in words]
            lines += ["import dspjax.cli", f"assert dspjax.cli.main({words}) == 0"]
    return lines


def program(page):
    """Return Python that runs a page's blocks in order, and prints a mark after each."""
    lines = ["names = {'__name__': '__main__'}"]  # A page's Python blocks share their names.
    for language, code, _ in examples(page):
        if language == "python":
            lines.append(f"exec(compile({code!r}, {page.name!r}, 'exec'), names)")
        else:
            lines += commands(code)
        lines.append(f"print(end={END_OF_BLOCK!r})")
    return "\n".join(lines)


def run_pages(pages, folder, **environment):
    """Run the pages in one process, and compare each `output` block with what its code prints.

    As in a doctest, `...` stands for any text, and all runs of white space are alike.
    """
    environment = os.environ | {"MPLBACKEND": "Agg", "PYTHONPATH": str(ROOT)} | environment
    command = [sys.executable, "-c", "\n".join(map(program, pages))]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    outputs = [(page.name, shown) for page in pages for _, _, shown in examples(page)]
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    for (name, shown), printed in zip(outputs, done.stdout.split(END_OF_BLOCK)[:-1], strict=True):
        is_true = not shown or doctest.OutputChecker().check_output(shown, printed, flags)
        assert is_true, f"{name} shows\n{shown}but its code prints\n{printed}"


def groups():
    """Pages that fit the same model share a process, which then traces it once."""
    found = {}
    for page in PAGES:
        if any(language == "python" or commands(code) for language, code, _ in examples(page)):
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


def test_an_output_block_must_match_what_its_own_code_prints(tmp_path):
    page = tmp_path / "page.md"
    text = (
        "```python\nx = 6\nprint(x)\n```\n\n```python\nprint(7 * x, 'in all')\n```\n\n```output\n"
    )
    page.write_text(text + "42 ...\n```\n")
    run_pages([page], tmp_path)
    page.write_text(text + "6 ...\n```\n")
    with pytest.raises(AssertionError, match=r"but its code prints\s+42 in all"):
        run_pages([page], tmp_path)


@pytest.mark.parametrize("page", [README, *PAGES], ids=lambda page: page.stem)
def test_no_code_or_output_escapes_the_check(page):
    unchecked = EXAMPLE.sub("", page.read_text())
    assert re.findall(r"^ *```(?:py|output).*", unchecked, re.MULTILINE) == []


@pytest.mark.parametrize("page", [README, *PAGES], ids=lambda page: page.stem)
def test_every_command_on_a_file_of_the_readers_has_flags_that_go_together(page):
    for line in re.findall(r"(?:^|`)dspjax (\w+ \w+\.csv[^`\n]*)", page.read_text(), re.MULTILINE):
        assert parse(shlex.split(line, comments=True)).conflict() is None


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
