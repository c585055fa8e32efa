import re
import shutil
import subprocess

import pytest

import symqueue as sq

HOSTILE = r"\input{secret} $x$ 100% #1 ^_~ λ 漢"


@pytest.fixture
def source(two_state, slow_fast, point, repository):
    wait, queue = two_state.mean_wait(), slow_fast()
    names = {"L": queue.mean_number(), "H": queue.with_independent_services().mean_number()}
    large = sq.MMPP_G_1(sq.Chain.dense(4), [1, 2, 3, 4], "deterministic(d)")
    return sq.document(
        two_state,
        wait,
        wait.expand(),
        two_state.wait_cdf(),
        two_state.subs(point).wait_quantile(0.9),
        large.mean_wait(),
        queue.construction().R1,
        slow_fast(capacity="N").mean_number(),
        sq.check("L > H", assume=["mu_S < mu_F", "p_SF + p_FS < 1"], where=names),
        sq.check_claims(repository / "examples" / "mm1_claims.toml"),
        sq.check_claims({"title": HOSTILE, "claims": [{"label": HOSTILE, "claim": "x = 1"}]}),
        title=HOSTILE,
    )


def test_users_text_stays_text(source):
    assert r"\input" not in source and r"100\%" in source and source.isascii()


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_it_compiles_inside_the_margins(source, tmp_path):
    (tmp_path / "paper.tex").write_text(source, encoding="utf-8")
    run = subprocess.run(
        ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "paper.tex"],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        errors="replace",
    )
    assert run.returncode == 0 and "Overfull" not in run.stdout, run.stdout[-3000:]


def note():
    queue = sq.MMPP_G_1("[-a a; b -b]", [0, "lambda"], "exponential(mu)")
    wait = queue.mean_wait().rename(W=r"\mathbb{E}[W]")
    prose = r"It costs $5 or $6, 100% of $\lambda/\mu$ & $\input{x}$, if $\rho < 1$."
    table = sq.table({"a_b & c": wait}, a=1, b=1, mu=1, lambda_=[0.5, 1])
    return sq.document("# Model", queue, prose, wait, wait.subs(b="a"), table, title="A note")


def test_a_note_has_words_and_says_each_step_once():
    source = note()
    assert "service\\_chosen" not in source and "in which the customer arrives" in source
    assert r"\$5 or \$6, 100\% of $\frac{\lambda}{\mu}$" in source and r"$\rho < 1$" in source
    assert r"\input" not in source and source.count("Rouch") == 1
    labels = re.findall(r"\\label\{eq:(\d+)\}", source)
    assert labels == [str(k) for k in range(1, len(labels) + 1)]
    assert set(re.findall(r"\\eqref\{eq:(\d+)\}", source)) == set(labels)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_the_numbers_of_a_note_are_right_after_one_run(tmp_path):
    (tmp_path / "note.tex").write_text(note(), encoding="utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "note.tex"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert run.returncode == 0 and "undefined" not in run.stdout, run.stdout[-3000:]
    printed = re.findall(r"newlabel\{eq:(\d+)\}\{+(\d+)", (tmp_path / "note.aux").read_text(encoding="utf-8"))
    assert printed and all(label == number for label, number in printed)


def compiled(source, folder):
    (folder / "notes.tex").write_text(source, encoding="utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "notes.tex"]
    run = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
    assert run.returncode == 0, run.stdout[-3000:]
    return run.stdout


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_the_note_of_every_gallery_queue_fits_a_paper(repository, tmp_path):
    bodies = []
    for path in sorted((repository / "examples" / "queues").glob("*.toml")):
        body = sq.document(sq.load(path), title=path.stem, preamble=False)
        assert body.isascii() and "[U+" not in body and "documentclass" not in body, path.stem
        assert "tikzpicture" in body and "The stationary" in body or "The long-run" in body, path.stem
        assert set(re.findall(r"eqref\{(.*?)\}", body)) == set(re.findall(r"label\{(eq:.*?)\}", body))
        assert not re.search(r"mathit\{(rise|fall|left|turn|time)", body), path.stem
        bodies.append(body)
    labels = re.findall(r"\\label\{.*?\}", "".join(bodies))
    assert len(labels) == len(set(labels))
    paper = (
        r"\documentclass{article}\usepackage{amsmath,amssymb,amsthm,tikz}\newtheorem{theorem}{Theorem}"
        r"\setlength{\textwidth}{6.5in}\setlength{\oddsidemargin}{0in}\begin{document}"
    )
    log = compiled("\n\\clearpage\n".join([paper, *bodies, r"\end{document}"]), tmp_path)
    assert not re.findall(
        r"Overfull.*|Missing character.*", log + (tmp_path / "notes.log").read_text("latin-1")
    )


def test_results_share_one_derivation(repository):
    queue = sq.load(repository / "examples" / "queues" / "m_g_1_retrials.toml")
    source = sq.document(queue, queue.ask("E[n]"), queue.ask("E[z^n]"))
    main, appendix = source.split("Appendix")
    assert main.count(r"\begin{theorem}") == main.count(r"\begin{proof}") == 3
    assert r"\lambda h_{1} < 1" in main and "saturated" in main and r"\nu_{up}" in appendix
    assert main.count("add up to 1") == main.count("Let $G_{1}") == 1


def test_letters_of_another_queue_are_explained_again(repository):
    names = ("m_g_1_retrials", "m_g_1_vacations")
    means = [sq.load(repository / "examples" / "queues" / f"{name}.toml").ask("E[n]") for name in names]
    assert sq.document(*means).count("add up to 1") == 2


def gallery_note(repository, name, *queries):
    queue = sq.load(repository / "examples" / "queues" / f"{name}.toml")
    return sq.document(queue, *map(queue.ask, queries))


def test_the_supplementary_variable_has_its_differential_equation(repository):
    # By the time r left in service: -p_n'(r) = -λ p_n(r) + λ p_{n-1}(r) + (λ p_0 [n = 1] + p_{n+1}(0)) f(r).
    source = re.sub(r"\\left|\\right|\s", "", gallery_note(repository, "m_g_1", "E[n]"))
    assert r"-\frac{\partial}{\partialr}g(z,r)=\lambda(z-1)g(z,r)" in source
    assert r"+\frac{(\lambdap_{0}z^{2}-f_{1}z+F(z))f_{h}(r)}{z}" in source and "g(z,0)=F(z)" in source
    events = [
        {"name": "arrival", "rate": "lambda", "then": "n += 1"},
        {"name": "service", "when": "n >= 1", "after": "deterministic(d)", "then": "n -= 1"},
    ]
    assert "boundary condition" not in sq.document(sq.Queue({"n": "0.."}, events).ask("E[n]"))


def test_a_letter_keeps_one_meaning(repository):
    queries = "E[time at first n == 0 from n = 1]", "P[n == 0 at time exponential(s)]", "P[n == 0 at time t]"
    source = gallery_note(repository, "m_m_1", *queries)
    named = re.findall(r"Let \$([^$]*?)(?:\\left\([^$]*)?\$ be ([^.]*)", source)
    assert len(dict(named)) == len(set(named)) >= 6
    for result in (r"\mathrm{E}_{\text{first } n = 0}", r"\mathrm{P}_{\text{rate } s}", r"\mathrm{P}_{t}"):
        assert result in source
    assert "At the time $t$, the probability that $n = 0$" in source


def test_a_long_proof_is_sketched_and_explains_its_turns(repository):
    main, *appendices = gallery_note(repository, "geo_g_1", "E[n]").split("Appendix")
    assert appendices and "Let $J$ be the turn" in main and "Let $Y$ be the time left" in main
    assert r"\nu_{up} = \frac{p}{3}" in main and "kernel vanishes" in main


def test_the_name_of_an_event_stays_text_in_a_result():
    events = [{"name": "R&input", "rate": "a", "then": "n = 1 - n"}]
    source = sq.document(sq.Queue({"n": "0..1"}, events).ask("rate[R&input]"))
    assert r"\mathrm{rate}_{\text{R\&input}}" in source and r"\input" not in source


def test_a_theorem_names_only_what_was_asked():
    wait = sq.M_G_1("lambda", "exponential(mu)").mean_wait()
    assert "customer waits" in sq.document(wait)
    for other in (wait.diff("mu"), 2 * wait, wait.limit("lambda", 0), wait.series("lambda", 0, 2)):
        assert "customer waits" not in sq.document(other)


@pytest.mark.parametrize("letter, shown", [(r"\tilde B", r"\tilde{B}"), ("B^*", "B^{*}")])
def test_a_transform_takes_another_letter(repository, letter, shown):
    queue = sq.load(repository / "examples" / "queues" / "m_g_1.toml")
    renamed = queue.ask("E[z^n]").rename(h=letter)
    assert shown in renamed.latex(where=True) and "h(" not in str(renamed.derivation)
    assert sq.check(renamed.derivation).verdict == "proved"
    # M/M/1 at load 1/2 has the generating function 1/(2 - z).
    assert float(renamed.subs({letter: "exponential(2)"}).subs(lambda_=1, z=0.5)) == pytest.approx(2 / 3)
    with pytest.raises(sq.InputError, match="both be called"):
        renamed.rename({letter: "lambda"})


def test_the_figure_has_sizes_for_which_the_results_hold():
    demand = {"name": "demand", "when": "n >= 1", "rate": "mu", "then": "n -= 1"}
    stock = sq.Queue(
        {"n": "0..S"}, [demand, {"name": "refill", "when": "n <= s", "rate": "nu", "then": "n = S"}]
    )
    assert "for $S = 3$, $s = 2$" in str(sq.document(stock, stock.ask("E[n]")))
