"""Typesets equations as MathML while the site is built, so that a browser needs no script and no network."""

import re
import textwrap

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.writers.html5 import HTML5Translator

log = logging.getLogger(__name__)


def typeset(translator: HTML5Translator, node: nodes.Element) -> None:
    tag, display = ("div", "block") if isinstance(node, nodes.math_block) else ("span", "inline")
    mathml = convert(node.astext(), display=display)
    if "\\" in mathml:  # The converter copies a command that it does not know.
        log.warning("cannot typeset %s", node.astext(), location=node)
    translator.body.append(f'<{tag} class="math">{mathml}</{tag}>')
    raise nodes.SkipNode


def from_dollars(_app: Sphinx, _kind: str, _name: str, _value: object, _options: object, lines: list[str]) -> None:
    """Docstrings mark equations as Markdown does, and Sphinx reads them as reStructuredText."""
    text = "\n".join(lines)
    text = re.sub(r"(?ms)^\$\$\n(.*?)^\$\$$", lambda found: f"\n.. math::\n\n{textwrap.indent(found[1], '   ')}", text)
    lines[:] = re.sub(r"\$([^$`]+)\$", r"\\ :math:`\1`\\ ", text).split("\n")


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (typeset, None), (typeset, None))
    app.connect("autodoc-process-docstring", from_dollars, priority=600)  # After the sections have been parsed.
