import json

import pytest

MODEL = 'model = "M/G/1"\narrival_rate = "λ"\nservice = "exponential(2)"\n'


@pytest.fixture
def solve(command, tmp_path):
    def run(*words, content=MODEL, encoding="utf-8"):
        (tmp_path / "queue.toml").write_bytes(content.encode(encoding))
        return command("solve", tmp_path / "queue.toml", *words)

    return run


def test_usual_measures_by_default(solve):
    status, output, _ = solve()
    assert status == 0 and all(name in output for name in ("load", "mean_number", "mean_wait"))


def test_json_has_a_value_only_once_symbols_have_theirs(solve):
    assert json.loads(solve("mean_number", "--json")[1])["measures"]["mean_number"]["value"] is None
    output = solve(
        "--set", "lambda=0.5", "mean_number", "sojourn_cdf(t)", "--json", "--digits", 5, "--set", "t=2"
    )[1]
    assert [m["value"] for m in json.loads(output)["measures"].values()] == ["0.33333", "0.95021"]


def test_steps_formula_and_value(solve):
    output = solve("mean_wait", "--steps", "--set", "λ=1")[1]
    assert output.index("Balance") < output.index("provided that ρ < 1") < output.index("W = 1/2")
    assert r"\begin{flalign*}" in solve("mean_wait", "--latex")[1]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_files_as_windows_saves_them(solve, encoding):
    saved = (
        MODEL.replace("\n", "\r\n")
        .replace("arrival_rate", "Arrival_Rate")
        .replace("M/G/1", "m/g/1 ")
        .replace(" = ", "\u00a0= ")
    )
    assert solve(content=saved, encoding=encoding) == solve()


@pytest.mark.parametrize(
    ("words", "content", "message"),
    [
        ([], MODEL.replace("arrival_rate", "arival_rate"), "Did you mean 'arrival_rate'"),
        ([], MODEL.replace("M/G/1", "M/G/2"), "unknown model"),
        ([], 'model = "M/G/1"', "'arrival_rate' is missing"),
        ([], "model M/G/1", "not valid TOML"),
        ([], '{"model": "M/G/1", "model": "M/G/1"}', "given twice"),
        ([], '{"model": ' + "[" * 100_000, "too deeply"),
        (["mean_wiat"], MODEL, "Did you mean 'mean_wait'"),
        (["wait_moment"], MODEL, "wait_moment(k"),
        (["wait_cdf([1, 2])"], MODEL, "wait_cdf"),
        (["wait_quantile(1)"], MODEL, "below 1"),
        (["--set", "lambda=3"], MODEL, "load is 3/2"),
        (["--set", "lamb=1"], MODEL, "Did you mean 'lambda'"),
        (["--set", "lambda"], MODEL, "NAME=VALUE"),
        (["--digits", "0"], MODEL, "--digits"),
        (["--digits", "1000000"], MODEL, "limit"),
    ],
)
def test_bad_input_exits_2_with_one_message(solve, words, content, message):
    status, output, errors = solve(*words, content=content)
    assert (status, output) == (2, "") and message in errors and errors.count("symqueue:") == 1


def test_missing_file(command):
    assert command("solve", "no_such_file.toml")[0] == 2


def test_every_example_solves(command, repository):
    files = [path for path in (repository / "examples").glob("*.*") if "claims" not in path.name]
    assert files and [command("solve", path, "--steps")[0] for path in files] == [0] * len(files)
