"""Write mathematics as MathML, which browsers draw with no script and no network."""

import re

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.util import logging

# The converter sets no space between a function and its argument, as in "log T".
FUNCTION_BEFORE_LETTER = re.compile(r"(<mi>(?:log|exp)</mi>)(?=<mi>|<msub>|<mover>)")

logger = logging.getLogger(__name__)


def to_mathml(node, display):
    mathml = convert(node.astext(), display=display)
    if ">\\" in mathml:  # the converter passes on a command that it does not know
        logger.warning("unknown LaTeX command in %s", node.astext(), location=node)
    return FUNCTION_BEFORE_LETTER.sub(r'\1<mspace width="0.17em"/>', mathml)


def visit_inline(translator, node):
    translator.body.append(to_mathml(node, "inline"))
    raise nodes.SkipNode


def visit_block(translator, node):
    translator.body.append(f'<div class="math">{to_mathml(node, "block")}</div>\n')
    raise nodes.SkipNode


def setup(app):
    app.add_html_math_renderer("mathml", (visit_inline, None), (visit_block, None))
    return {"parallel_read_safe": True}
