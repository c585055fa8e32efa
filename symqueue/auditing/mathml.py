"""LaTeX as MathML, which a browser typesets with no script and no network."""

import html
import re
from xml.etree.ElementTree import Element

_TAGS = {
    "math", "mrow", "mi", "mn", "mo", "mtext", "mspace", "mfrac", "msqrt", "mroot", "msub", "msup", "msubsup",
    "munder", "mover", "munderover", "mtable", "mtr", "mtd", "mstyle", "mphantom",
}  # fmt: skip
_ATTRIBUTES = {
    "stretchy", "fence", "form", "accent", "linethickness", "mathvariant", "minsize", "maxsize",
    "movablelimits", "columnalign",
}  # fmt: skip
_TIGHT = set("()[]{}/")
_LONGEST = 4_000
_WORDS = re.compile(r"[A-Za-z]{2,}")


def _written(element: Element) -> str:
    """Only known tags and attributes pass, and all text is escaped: the LaTeX is a stranger's."""
    text = html.unescape(element.text or "")
    if text.startswith("\\") and len(text) > 1:
        raise ValueError(f"{text} is not known")
    tag = element.tag if element.tag in _TAGS else "mrow"
    if text == "~":  # the converter takes \sim for a letter
        tag, text = "mo", "\N{TILDE OPERATOR}"
    kept = {key: value for key, value in element.attrib.items() if key in _ATTRIBUTES}
    if tag == "mspace":
        kept = {"width": "0.3em"}
    elif tag == "mo" and _WORDS.fullmatch(text):
        kept |= {"lspace": "0.15em", "rspace": "0.1em"}
    elif tag == "mo" and text in _TIGHT:
        kept |= {"lspace": "0", "rspace": "0"}
    elif tag == "math":
        kept = {"displaystyle": "true"}
    attributes = "".join(f' {key}="{html.escape(value)}"' for key, value in kept.items())
    return f"<{tag}{attributes}>{html.escape(text)}{''.join(map(_written, element))}</{tag}>"


def mathml(latex: str) -> str | None:
    """None if it cannot be typeset."""
    from latex2mathml.converter import convert_to_element

    if not latex.strip() or len(latex) > _LONGEST:
        return None
    if latex.count(r"\left") < len(re.findall(r"\\right\b", latex)):  # a side starts at its bracket
        latex = re.sub(r"(^|[=<>] )(?=[(\[])", r"\1\\left", latex)
    try:
        return _written(convert_to_element(latex, display="block"))
    except Exception:  # the converter's errors share no narrower base
        return None
