"""Model and claims files, and matrices, as people save, type and paste them."""

import json

import mpmath
import numpy as np
import pytest
import scipy.sparse
import sympy as sp

import symqueue as sq

HALF = sp.Rational(1, 2)
KEYS = {
    "model": '"MMPP/G/1"',
    "generator": "[[-0.5, 0.5], [1, -1]]",
    "arrival_rates": '["lambda", 0.001]',
    "service": '["erlang(2, 8)", "phase_type([1, 0], [[-4, 4], [0, -5]])"]',
}
EXPECTED = sq.MMPP_G_1(
    [[-HALF, HALF], [1, -1]],
    [sp.Symbol("lambda", real=True), sp.Rational(1, 1000)],
    [sq.Erlang(2, 8), sq.PhaseType([1, 0], [[-4, 4], [0, -5]])],
)


def toml(**changes):
    return "".join(f"{key} = {value}  # it's \"{key}\n" for key, value in (KEYS | changes).items())


def as_json(**changes):
    return "{" + ",\n".join(f'"{key}": {value}' for key, value in (KEYS | changes).items()) + "}"


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        (tmp_path / "file.toml").write_bytes(text.encode(encoding))
        return tmp_path / "file.toml"

    return save


@pytest.mark.parametrize("layout", [toml, as_json])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_encodings_and_line_ends(saved, layout, encoding, newline):
    assert sq.load(saved(layout().replace("\n", newline), encoding)) == EXPECTED


@pytest.mark.parametrize("layout", [toml, as_json])
@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("model", '" mmpp / g / 1 "'), ("model", "MMPP_G_1"), ("model", "“MMPP/G/1”"),
        ("generator", '"[-.5 .5; 1 -1]"'), ("generator", "[-1/2 1/2; 1 -1]"),
        ("generator", "[[−.5, 1/2], [+1, −1.]]"), ("generator", '[["−1/2", .5], [1e0, "–1"]]'),
        ("generator", "[-0.5 0.5\n  1 -1]"), ("generator", '["[-0.5 0.5]", "[1 -1]"]'),
        ("generator", "[[-0.5  0.5]\n [ 1.  -1. ]]"),
        ("arrival_rates", "[λ, 1e-3]"), ("arrival_rates", '"[λ; 1E−3]"'), ("arrival_rates", '["λ", .001,]'),
        ("service", "[Erlang (RATE = 8, K = 2), Phase Type([1 0], t=[-4 4; 0 -5])]"),
        ("service", '[" ERLANG( 2,8 )", "PhaseType([1,0],[[-4,4],[0,-5]])"]'),
    ],
)  # fmt: skip
def test_spellings_of_a_value(saved, layout, key, value):
    assert sq.load(saved(layout(**{key: value}))) == EXPECTED


@pytest.mark.parametrize("layout", [toml, as_json])
def test_a_file_copied_from_markdown(saved, layout):
    assert sq.load(saved(f"```text\n// a comment\n{layout()}\n```\n")) == EXPECTED


@pytest.mark.parametrize(
    "key", ["ａｒｒｉｖａｌ_rates", "Arrival Rates", '" ARRIVAL_RATES "', "arrivalRates", "arrival-rates"]
)
def test_spellings_of_a_key(saved, key):
    assert sq.load(saved(toml().replace("arrival_rates =", f"{key} ="))) == EXPECTED


@pytest.mark.parametrize(
    "matrix",
    [
        "[-0.5 0.5; 1 -1]", "[ -1/2, 1/2; 1, -1; ];", "[1/2 - 1  1/2; 2 * .5 -1]", "[[-0.5, 0.5], [1, -1]]",
        "-0.5\t0.5\r\n1\t-1\r\n", r"\begin{pmatrix} -\frac{1}{2} & 0.5 \\ 1 & -1 \end{pmatrix}",
        np.array([[-0.5, 0.5], [1, -1]], dtype=np.float32), sp.Matrix([[-0.5, HALF], [1, -1]]),
        mpmath.matrix([[-0.5, 0.5], [1, -1]]), scipy.sparse.csr_array([[-0.5, 0.5], [1, -1]]),
        scipy.sparse.csr_matrix([[-0.5, 0.5], [1, -1]]).todense(),
    ],
)  # fmt: skip
def test_matrices(matrix):
    assert sq.MMPP_G_1(matrix, EXPECTED.arrival_rates, EXPECTED.service) == EXPECTED


@pytest.mark.parametrize("rates", [np.array([[1], [2]]), np.array([[1, 2]]), sp.Matrix([1, 2]), "[1 2]"])
def test_a_row_or_a_column_is_a_vector(rates):
    assert sq.Priority(rates, [9, 9]).arrival_rates == (1, 2)


def test_rows_computed_in_doubles_need_no_warning():
    weights = np.random.default_rng(0).random((12, 12))
    switching = weights / weights.sum(axis=1, keepdims=True)
    assert {sum(row) for row in sq.M_MMPP_1(1, [2] * 12, switching).switching} == {1}
    generator = weights - np.diag(weights.sum(axis=1))
    assert {sum(row) for row in sq.MMPP_G_1(generator, [1] * 12, "exponential(2)").generator} == {0}


@pytest.mark.parametrize("layout", [toml, as_json])
@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("arrival_rates", "[0,5, 1,5]"), ("arrival_rates", "[0,5, 1]"), ("arrival_rates", "[0,5,1,5]"),
        ("arrival_rates", "[1,05]"), ("arrival_rates", '["0,5", 1]'), ("arrival_rates", '"[0,5; 1,5]"'),
        ("generator", "[[-0,5, 0,5], [1, -1]]"), ("generator", '"[-0,5 0,5; 1 -1]"'),
        ("service", '"exponential(2,5)"'), ("service", '"hyperexponential([0,5,0,5], [1, 2])"'),
    ],
)  # fmt: skip
def test_a_decimal_comma_is_named(saved, layout, key, value):
    with pytest.raises(sq.InputError, match="decimal (comma|point)"):
        sq.load(saved(layout(**{key: value})))


def test_a_decimal_comma_that_would_make_a_valid_list_is_refused(saved):
    text = 'model="BMAP/G/1"\narrival_matrices=[[[-1]],[[1]]]\nservice="exponential(9)"\nfeedback=0.5\n'
    with pytest.raises(sq.InputError, match="line 5.*decimal comma"):
        sq.load(saved(text + "feedback_limit = [0,0, 1,0]"))
    assert sq.load(saved(text + "feedback_limit = [0,0,1,0]")).feedback_limit == (0, 0, 1, 0)


@pytest.mark.parametrize("letter", ["nu", "rho", "tau", "beta"])
def test_a_backslash_that_an_escape_swallows_is_named(saved, letter):
    with pytest.raises(sq.InputError, match=f"line 3.*{letter}.*backslash"):
        sq.load(saved(toml(arrival_rates=f'["\\{letter}", 1]')))
    assert sq.load(saved(toml(arrival_rates=f"['\\{letter}', 1]"))).parameters[0].name == letter


def test_a_python_string_that_is_not_raw_is_named():
    with pytest.raises(sq.InputError, match="raw string"):
        sq.check("\frac{1}{2} = 0.5")


def test_a_syntax_error_keeps_its_line(saved):
    with pytest.raises(sq.InputError, match="line 5"):
        sq.load(saved(toml(generator="[-.5 .5\n 1 -1]", service='"erlang(2, 8)')))


CLAIMS = r"""
Assume = ['T > 0']
[Model]
MODEL = m/g/1
Arrival Rate = λ
service = EXPONENTIAL(μ)
[notation]
W = Mean Wait
ω = 1/3
A = [−1 1; 2 −2]
[[Claims]]
Claim = 'W + 3ω/μ = MEAN_SOJOURN()'
[[Claims]]
claim = 'Wait CDF(T) = 1 − \mathit{Load} \cdot e^{−(μ − λ) T}'
[[Claims]]
claim = 'A^2 = [3 -3; -6 6]'
[[Claims]]
claim = 'w = W'
"""


def test_a_claims_file_as_typed(saved):
    report = sq.check_claims(saved(CLAIMS.replace("\n", "\r\n"), "utf-16"))
    assert [report[label].verdict for label in report] == ["proved", "proved", "proved", "refuted"]


def test_measures_on_the_command_line(command, saved):
    requests = ["Mean Wait", " MEANWAIT ", "Wait_Moment( K = 1 )", "mean-wait"]
    path = saved("model = M/G/1\narrival_rate = .5\nservice = exponential(1)")
    measures = json.loads(command("solve", path, *requests, "--json")[1])["measures"]
    assert [measures[request]["formula"] for request in requests] == ["1"] * 4


def nested(depth):
    value = x = sp.Symbol("x")
    for _ in range(depth):
        value = sp.Mul(x, sp.Add(value, 1, evaluate=False), evaluate=False)
    return value


def doubled(times):
    value = sp.Symbol("x")
    for _ in range(times):
        value = sp.Add(value, value, evaluate=False)
    return value


@pytest.mark.parametrize(
    "entry",
    [
        lambda: "x+" * 12_500 + "x", lambda: "(" * 41 + "x" + ")" * 41, lambda: "x^10001",
        lambda: "1" * 4001, lambda: "1e-4001", lambda: 10**5000, lambda: sp.Symbol("x") ** 10**9,
        lambda: sp.Integer(2) ** 10**6, lambda: nested(2000), lambda: doubled(60),
    ],
)  # fmt: skip
def test_entries_past_a_limit(entry):
    with pytest.raises(sq.LimitError, match="limit"):
        sq.M_G_1(entry(), "exponential(1)")


@pytest.mark.parametrize(
    "generator",
    [np.zeros((501, 501)), "[" + "0 " * 501 + "]", "[" + "0;" * 501 + "]", "[" * 50 + "]" * 50],
    ids=["array", "row", "column", "nesting"],
)
def test_matrices_past_a_limit(generator):
    with pytest.raises(sq.LimitError, match="limit"):
        sq.MMPP_G_1(generator, [1], "exponential(2)")


def test_a_file_with_too_many_states_is_refused_before_it_is_parsed(saved):
    with pytest.raises(sq.LimitError, match="limit of 500"):
        sq.load(saved(toml(generator=str([[0.125] * 501] * 501)) + "this is no TOML"))


@pytest.mark.parametrize("link", [None, "symlink_to", "hardlink_to"])
def test_overwriting_keeps_a_file_private_and_its_links_whole(tmp_path, link):
    (private := tmp_path / "private.json").write_text("old")
    private.chmod(0o600)
    name = tmp_path / "link.json" if link else private
    if link:
        getattr(name, link)(private)
    sq.M_G_1(1, "exponential(2)").mean_wait().save(name, overwrite=True)
    assert name.samefile(private) and private.stat().st_mode & 0o777 == 0o600
    assert float(sq.load(private)) == 0.5
