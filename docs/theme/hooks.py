"""MkDocs hooks: formulas become MathML, and the files that pages link to come along."""

import html
import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[2]
FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
OUTSIDE = re.compile(r"\]\(\.\./((?:examples|notebooks)/[^)]+)\)")
# The converter sets no space around \sim or after \log, and too much around a slash.
SPACING = {
    "<mi>&#x0007E;</mi>": "<mo>&#x0223C;</mo>",
    "<mi>log</mi>(?!<mo)": '<mo lspace="0" rspace="0.17em">log</mo>',
    "<mo>&#x0002F;</mo>": '<mo lspace="0" rspace="0">/</mo>',
}


def on_files(files: Files, config: MkDocsConfig) -> Files:
    pages = "".join(page.content_string for page in files.documentation_pages())
    for path in sorted(set(OUTSIDE.findall(pages))):
        files.append(File.generated(config, path, abs_src_path=str(ROOT / path)))
    return files


def on_page_markdown(markdown: str, **_: object) -> str:
    return OUTSIDE.sub(r"](\1)", markdown)


def on_page_content(content: str, **_: object) -> str:
    return FORMULA.sub(_as_mathml, content)


def _as_mathml(match: re.Match[str]) -> str:
    tag, latex = match[1], html.unescape(match[2])
    mathml = convert(latex, display="block" if tag == "div" else "inline")
    if "\\" in mathml:  # The converter passes on a command that it does not know.
        raise ValueError(f"This formula cannot be rendered: {latex}")
    for pattern, spaced in SPACING.items():
        mathml = re.sub(pattern, spaced, mathml)
    return f'<{tag} class="formula">{mathml}</{tag}>'
