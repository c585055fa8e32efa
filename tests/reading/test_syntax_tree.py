"""The tree of a display, before any name has a meaning."""

import pytest
import sympy as sp

import symqueue as sq
from symqueue.basics.symbols import name_of, symbol
from symqueue.printing.expressions import text
from symqueue.reading import syntax
from symqueue.reading.grammar import parse_display
from symqueue.reading.names import Vocabulary
from symqueue.reading.statements import Reading
from symqueue.reading.usage import Usage, usage_of


def written(display, node):
    return display.text[slice(*node.span)]


def shape(source):
    display = parse_display(source, typeset=True)
    return [
        (c.lead, [written(display, s) for s in c.sides], [written(display, k) for k in c.conditions])
        for c in display.chains
    ]


def test_a_bad_side_spoils_no_other_and_each_sign_keeps_its_place():
    source = "λ² &= \\oint x \\\\\n &≤ 2μ \\stackrel{(a)}{=} ν := 3"
    display = parse_display(source, typeset=True)
    (chain,) = display.chains
    assert [(written(display, s), s.relation, s.defines) for s in chain.signs] == [
        ("=", "=", False), ("≤", "<=", False), (r"\stackrel{(a)}{=}", "=", False), (":=", "=", True),
    ]  # fmt: skip
    assert [isinstance(side, syntax.Unread) for side in chain.sides] == [False, True, False, False, False]
    reading = Reading(display, Vocabulary())
    with pytest.raises(sq.InputError, match=r"\\oint is not known here, at character 7"):
        reading.link(chain, 0)
    assert reading.link(chain, 2).statement.left == 2 * symbol("mu")
    assert reading.side(chain.sides[0])[0] == symbol("lambda") ** 2


def test_one_tree_binds_as_a_product_or_as_a_call():
    display = parse_display("V(q+1)^2 = 1", typeset=True)
    side, q = display.chains[0].sides[0], symbol("q")
    assert isinstance(side.base, syntax.Juxtaposition)
    elsewhere = usage_of(parse_display("V(q) = q", typeset=True).chains, typeset=True)
    values = [Reading(display, Vocabulary(usage=usage)).side(side)[0] for usage in (Usage(), elsewhere)]
    assert values == [symbol("V") * (q + 1) ** 2, sp.Function("V")(q + 1) ** 2]


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        (r"a &=& b \\ &=& n, \quad 1 \le n < c.", [("", ["a", "b", "n"], [r"1 \le n < c"])]),
        (
            r"a &= b, & c &= d \\ e &= f",
            [("", ["a", "b"], []), ("comma", ["c", "d"], []), ("", ["e", "f"], [])],
        ),
        (r"p_n = 1 \text{ for $n = 0, 1, \ldots$}", [("", ["p_n", "1"], [r"n = 0, 1, \ldots"])]),
        (r"p_n = 1 \qquad (n \ge 1)", [("", ["p_n", "1"], [r"n \ge 1"])]),
        (r"a = b \implies c = d", [("", ["a", "b"], []), ("implies", ["c", "d"], [])]),
        (r"a &= b && \text{by symmetry} \\ &= c", [("", ["a", "b", "c"], [])]),
        (r"a &= b \\ \intertext{and so on} &= c", [("", ["a", "b", "c"], [])]),
        (r"&= P(X = 1) = n!=m", [("", ["", "P(X = 1)", "n!", "m"], [])]),
        (r"a = (b + c \\ &= d", [("", ["a", r"(b + c \\ &", "d"], [])]),
        (r"\begin{array}{rl} a &= b \\ c &= d \end{array}", [("", ["a", "b"], []), ("", ["c", "d"], [])]),
    ],
)
def test_chains_and_their_conditions(source, expected):
    assert shape(source) == expected


def test_a_document_shows_which_subscripts_run():
    displays = [
        parse_display(s, typeset=True) for s in (r"\sum_{n=c}^\infty p_n = 1", "x = p_c + p_{k+1} + p_w")
    ]
    vocabulary = Vocabulary(usage=usage_of([c for d in displays for c in d.chains], typeset=True))
    value = Reading(displays[1], vocabulary).side(displays[1].chains[0].sides[1])[0]
    assert text(value.subs({symbol("c"): 0, symbol("k"): 1})) == "p_0 + p_2 + p_w"


def test_a_decimal_brings_its_last_place():
    display = parse_display(r"x \approx 0.640 = 2", typeset=True)
    link = Reading(display, Vocabulary()).link(display.chains[0], 0)
    assert (link.statement.relation, link.unit) == ("~", sp.Rational(1, 1000))


@pytest.mark.parametrize("spelling", ["λ̄₀", r"\bar{\lambda}_{0}", r"{\overline\lambda}_0", "lambda_bar_0"])
def test_names_are_read_without_the_grammar(spelling):
    assert name_of(spelling) == "lambda_bar_0"
