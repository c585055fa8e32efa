"""What a glyph means, from its name and that of its font. What is not listed here is in doubt."""

import re
import unicodedata
from functools import lru_cache

from symqueue.basics.letters import GREEK

MATH, WORD, SIGN, ACCENT, RULE, DRAWING = "math", "word", "sign", "accent", "rule", "drawing"
UNKNOWN = r"\square "
_MATH_FONTS = {  # with the way in which each sets a letter
    r"CMMIB|LMMathItalic.*Bold|r?[tp]xbmi(?!a)|NewTXBMI|PazoMath-Bold|CMBSY": r"\boldsymbol{%s}",
    r"CMMI|LMMathItalic|r?[tp]xmi(?!a)|NewTXMI|PazoMath(?!B)": "%s",
    r"Fourier-Math-Letters|LibertineMathMI|LinLibertineI\d?$": "%s",
    r"MSBM|[tp]xsy[bm]|dsrom|(PazoMath|Fourier-Math-)Blackboard": r"\mathbb{%s}",
    r"CMSY|LMMathSymbols|[tp]xsys?$|Fourier-Math-Cal|rsfs|EUSM": r"\mathcal{%s}",
    r"EUFM": r"\mathfrak{%s}",
    r"CMEX|LMMathExtension|[tp]xex|Fourier-Math-(Sym|Ext)|MSAM|[tp]xsy|[tp]xmia|Symbol$|StandardSym": "",
}
_TEXT_FONTS = (
    r"CM(R|BX|TI|SL|SS|TT|CSC)|LM(Rom|Sans|Mono)|SF[A-Z]{2}\d|Nimbus|Times|TeXGyre(?!.*Math)|r?[tp]x[rib]"
)
_TEXT_FONTS += r"|URWPalladio|Palatino|Helvetica|Utopia|CenturySch|LinBiolinum|LinLibertine"
_PLAIN = """zero 0 one 1 two 2 three 3 four 4 five 5 six 6 seven 7 eight 8 nine 9 parenleft ( parenright )
bracketleft [ bracketright ] plus + equal = less < greater > exclam ! colon : semicolon ; period . comma ,
slash / hyphen - endash – emdash — quoteright ' quoteleft ' quotesingle ' quotedblleft " quotedblright "
question ? asterisk * percent % ampersand & numbersign # dollar $ at @ section § underscore _
fi fi fl fl ff ff ffi ffi ffl ffl f_i fi f_l fl f_f ff f_f_i ffi dotlessi i germandbls ss"""
_SYMBOLS = r"""minus - periodcentered \cdot dotmath \cdot multiply \times asteriskmath * star \star bar |
bardbl \| plusminus \pm minusplus \mp divide \div lessequal \le greaterequal \ge lessorequalslant \le
greaterorequalslant \ge equivalence \equiv similar \sim approxequal \approx similarequal \simeq notequal \ne
nequal \ne nelement \notin logicalnot \neg
lessmuch \ll greatermuch \gg proportional \propto defines \triangleq colonequal := element \in
propersubset \subset reflexsubset \subseteq arrowright \to arrowleft \gets arrowup \uparrow
arrowdown \downarrow arrowboth \leftrightarrow arrowdblright \Rightarrow arrowdblleft \Leftarrow
arrowdblboth \Leftrightarrow mapsto \mapstochar negationslash \not prime \prime infinity \infty
universal \forall existential \exists emptyset \emptyset union \cup intersection \cap logicaland \wedge
logicalor \vee backslash \setminus circlemultiply \otimes circleplus \oplus openbullet \circ latticetop \top
braceleft \{ braceright \} floorleft \lfloor floorright \rfloor ceilingleft \lceil ceilingright \rceil
angbracketleft \langle angbracketright \rangle partialdiff \partial nabla \nabla lscript \ell Rfractur \Re
Ifractur \Im epsilon1 \epsilon epsilon \varepsilon theta1 \vartheta rho1 \varrho phi1 \varphi pi1 \varpi
sigma1 \varsigma radical \surd summation \sum product \prod integral \int vextendsingle | vextenddouble \|"""
_ACCENTS = r"circumflex \hat hat \hat tilde \tilde macron \bar dotaccent \dot vector \vec dieresis \ddot"
_ACCENTS += r" acute \acute grave \grave caron \check breve \breve cedilla \c"

_NEWTX = {
    "afii10069.ital": "g",
    "dotacc": "dotaccent",
    "uni222B.dsp": "integraltext",
    "uni222B": "integraltext",
}


def _table(text: str) -> dict[str, str]:
    return dict(zip(text.split()[::2], text.split()[1::2], strict=True))


PLAIN, ACCENTS = _table(_PLAIN), _table(_ACCENTS)
SYMBOLS = {name: f"\\{name}" for name in GREEK} | _table(_SYMBOLS)


def is_known(font: str) -> bool:
    return bool(re.match("|".join((_TEXT_FONTS, *_MATH_FONTS)), font, re.IGNORECASE))


@lru_cache(1000)
def face_of(font: str) -> str:
    """The command that sets a letter of this text font in a formula."""
    if re.search(r"^(CM|SF)TT|Mon|Cour|Cursor|[tp]xtt|bitmap", font):
        return r"\mathtt"
    if re.search(r"Bold|Medi|Demi|^CMB|^SFB|^CMSSBX|TB$|[tp]xb", font):
        return r"\mathbf"
    if re.search(r"CSC|Caps|^SFCC|SC$", font):
        return r"\textsc"
    if re.search(r"Ital|Obli|Slant|^(CM|SF)(TI|SL)|TI$|[tp]xi", font):
        return r"\mathit"
    return r"\mathsf" if re.search(r"^(CM|SF)SS|San|Helv|Heros", font) else r"\mathrm"


@lru_cache(20_000)
def meaning(font: str, name: str) -> tuple[str, str, bool]:
    """Its text, its kind, and whether it is a large symbol, which TeX centres on the axis."""
    name = _NEWTX.get(name) or re.sub(r"\.(alt|[0-9])$", "", name)
    form = next((form for fonts, form in _MATH_FONTS.items() if re.match(fonts, font, re.IGNORECASE)), None)
    if (accent := re.sub("wide(r|st)?$", "", name)) in ACCENTS:
        return ACCENTS[accent], ACCENT, False
    large = re.fullmatch(
        r"(.+?)(?:[bB]igg?|text|display|tp|bt|mid|(?:vert)?ex)|vextend.*|summation|product", name
    )
    if form is not None and large:
        stem = large[1] or name
        text = {"union": r"\bigcup", "intersection": r"\bigcap", "brace": ""}.get(stem, PLAIN.get(stem))
        return _spaced(SYMBOLS.get(stem, UNKNOWN) if text is None else text), MATH, True
    if name in ("bullet", "square", "squaresolid"):
        return "•" if name == "bullet" else "□", SIGN, False
    if name in SYMBOLS:
        is_letter = name.rstrip("1") in GREEK and "bold" in (form or face_of(font).replace("bf", "bold"))
        return _spaced(rf"\boldsymbol{{{SYMBOLS[name]}}}" if is_letter else SYMBOLS[name]), MATH, False
    if form is None:
        text = PLAIN.get(name) or "".join(c for c in unicodedata.normalize("NFKD", name) if c.isascii())
        if re.fullmatch(r"[A-Za-z](acute|grave|dieresis|circumflex|tilde|cedilla|caron|\.sc)", name):
            text = name[0]
        if name in PLAIN or len(name) == 1 and text or len(text) == 1:
            return text, WORD if text.isalpha() else SIGN, False
    elif re.fullmatch("[A-Za-z]", name) and form or name == "one" and "bb" in form:
        return form % PLAIN.get(name, name), MATH, False
    elif PLAIN.get(name, "?") in "0123456789()[]+=<>!:;.,/" and not re.match("CMSY|CMEX|MS", font):
        return PLAIN[name], MATH, False
    return UNKNOWN, MATH, False


def _spaced(text: str) -> str:
    return text + " " * text[-1:].isalpha()
