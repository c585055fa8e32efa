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
