"""`reproduce` as a whole. Each paper is run once, in one test, so that parallel workers do not repeat it."""

import itertools
import json
import re
import subprocess
import sys
from dataclasses import asdict
from io import BytesIO
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import wnv_env
from wnv_baselines.reproduce import Claim, reproduce
from wnv_baselines.reproduce.claims import VERDICTS, as_markdown, tally
from wnv_baselines.reproduce.drops import sharing_experiments
from wnv_baselines.reproduce.figures import drawing
from wnv_baselines.reproduce.judging import UNEXPLAINED
from wnv_baselines.reproduce.papers import PAPERS, auction, auction_experiments, stackelberg, trilevel
from wnv_env import __version__
from wnv_training.cli.claims import print_claims

MANUAL = Path(__file__).parents[3] / "docs" / "reproduction.md"
FIGURES = {
    "kelly": range(3, 14),
    "auction": range(6, 16),
    "stackelberg": range(3, 5),
    "trilevel": range(2, 5),
    "exchange": range(4, 11),
}
EXTRAS = {"stackelberg": {"stackelberg_eq27"}, "exchange": {"exchange_table04"}}
MARKS = set("os^d")  # of curves
COUNTS = {"users", "user", "MVNOs", "InPs", "iteration", "rounds", "proposals", "subchannels", "subcarriers"}
UNITLESS = COUNTS | {"", "mechanism", "outage probability", "channels sold", "unallocated users"}


def check_figures(market, drawn, out):
    expected = {f"{market}_fig{number:02}" for number in FIGURES[market]} | EXTRAS.get(market, set())
    assert {path.stem for path in out.glob("*.png")} == expected and len(drawn) == len(expected)
    for path in out.glob("*.png"):
        with Image.open(path) as image:
            pixels = np.asarray(image.convert("RGB"))
        assert (np.ptp(pixels, axis=2) > 60).sum() > 50, f"{path.name} has no coloured data"
    for figure in drawn:
        for panel in figure.axes:
            assert panel.get_ylabel(), figure.get_suptitle()
            for label in {panel.get_xlabel(), panel.get_ylabel()} - UNITLESS:
                assert "_" not in label and re.search(r"\(.+\)|, ", label), f"{label!r} has no unit"
            bands = [band for band in panel.collections if band.get_alpha()]
            assert len(bands) == sum(
                line.get_ls() != "None" for line in panel.lines if line.get_marker() in MARKS
            )


def verdict_rows(text, market):
    """Return a market's claims and readings, without the measurements, which may vary in a digit."""
    (own,) = re.findall(rf"^## {market}$.*?(?=^## |\Z)", text, re.MULTILINE | re.DOTALL)
    rows = [line[2:-2].split(" | ") for line in own.splitlines() if line.startswith("| ")]
    claims = [(*row[:2], row[3], row[4].split(": ")[0]) for row in rows]
    return claims, re.findall(r'^- If .*|^ +- .*?".*?"', own, re.MULTILINE)


def check_claims(market, claims, out):
    assert json.loads((out / "claims.json").read_text("utf-8")) == [
        asdict(claim) | {"wnv_env": __version__} for claim in claims
    ]
    sources = " ".join(claim.source for claim in claims if "Fig" in claim.source)
    assert set(map(int, re.findall(r"\d+", sources))) == set(FIGURES[market])
    assert len({claim.paper for claim in claims}) == len(claims)
    for claim in claims:
        assert claim.verdict in VERDICTS and claim.cause != UNEXPLAINED, claim
        assert claim.agrees == (claim.verdict == "holds") == (not claim.cause), claim
    text, manual = (path.read_text("utf-8") for path in (out / "claims.md", MANUAL))
    made = verdict_rows(text, market)
    assert len(made[0]) == len(claims) + 1
    assert verdict_rows(manual, market) == made, "copy claims.md into the page"
    assert f"| {market} | {' | '.join(map(str, tally(claims)))} |" in manual


def check_verdicts_are_firm(paper, claims):
    """What does not hold fails under every reading, and no tolerance decides but the one in the manual."""
    readings = {statement.reading.setup for statement in paper.statements if statement.reading}
    close = set()
    for statement, claim in zip(paper.statements, claims, strict=True):
        others = [statement.reading.setup] if claim.verdict == "holds under a reading" else readings
        for found in map(statement.test, [paper.preset, *others]):
            assert claim.verdict != "does not hold" or not found.holds, (statement.words, found)
            if found.tolerance / 2.0 < found.error < 2.0 * found.tolerance:
                close.add(statement.words)
    assert close == (
        {"At high caps, power does not affect revenue"} if paper.market == "stackelberg" else set()
    )


def check_auction(claims):
    """What holds without the paper's interference holds with it, but no level fits all its figures."""
    levels = auction.WEAK, auction.MODERATE, auction.STRONG
    harmless = {own.reading for own in claims if own.verdict == "holds under a reading" and not own.breaks}
    assert harmless >= {level.words for level in levels}
    fitted = [own for own in auction.PAPER.statements if own.source == "Fig. 9" or "Greedy" in own.words]
    fits = [[own.test(level.setup).holds for own in fitted] for level in levels]
    assert fits == [[True, False], [False, True], [False, True]]
    sold = auction_experiments.by_supply(auction.PAPER.preset).channels[-1].mean(axis=1)
    assert sold[-1] < sold[-2], "the stated cause of Figs. 13 and 14"
    dipping = [own for own in auction.PAPER.statements if own.words.startswith("Welfare")]
    assert len(dipping) == 2
    assert all(own.test(other.setup).holds for own in dipping for other in (*levels, auction.ONE_INP))


def check_stackelberg(claims):
    """What holds without the paper's contracts holds with them."""
    rescued = [claim for claim in claims if claim.verdict == "holds under a reading"]
    assert [claim.breaks for claim in rescued if claim.reading == stackelberg.CONTRACTS.words] == [[]]
    tests = {own.words: own.test for own in stackelberg.PAPER.statements}
    assert all(tests[claim.paper](stackelberg.BOTH.setup).holds for claim in rescued)


def check_trilevel(claims):
    """At our preset's μ, which is not the paper's, both claims on Fig. 2 hold."""
    setup = trilevel.Setup(inp_weight=0.6)
    assert trilevel.ends(setup).shape == (50, 2)
    assert trilevel.finds_the_optimum(setup).holds and trilevel.ends_on_a_curve(setup).holds


OWN_CHECKS = {"auction": check_auction, "stackelberg": check_stackelberg, "trilevel": check_trilevel}


@pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")  # a missing glyph, or a NaN
@pytest.mark.parametrize("market", FIGURES)
def test_a_paper_is_drawn_and_judged_as_the_manual_says(market, tmp_path, monkeypatch):
    drawn, messages, out = [], [], tmp_path / "new" / "folder"

    def sketch(figure):  # the layout and the PDF take most of the time, and have a test of their own
        drawn.append(figure)
        figure.set_layout_engine(None)
        figure.savefig(png := BytesIO(), format="png", dpi=50)
        return {".png": png.getvalue()}

    monkeypatch.setattr(drawing, "picture_files", sketch)
    monkeypatch.setattr(
        auction_experiments, "perf_counter", itertools.count(step=1e-3).__next__
    )  # no test is timed
    with sharing_experiments():
        claims = reproduce([market, market], out, messages.append)
        check_figures(market, drawn, out)
        assert sum("drew" in message for message in messages) == len(drawn)
        check_claims(market, claims, out)
        check_verdicts_are_firm(PAPERS[market], claims)
        if market in OWN_CHECKS:
            OWN_CHECKS[market](claims)


def test_figures_come_as_png_and_pdf_without_pyplot(tmp_path):
    code = (
        "import sys; from wnv_baselines.reproduce import figures, reproduce;"
        "assert 'matplotlib' not in sys.modules;"
        "figures.DRAW['stackelberg'] = figures.stackelberg.draw_rounding;"
        "reproduce('stackelberg'); assert 'matplotlib.pyplot' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
    png, pdf = ((tmp_path / "reproduced" / f"stackelberg_eq27.{end}").read_bytes() for end in ("png", "pdf"))
    assert png.startswith(b"\x89PNG") and pdf.startswith(b"%PDF")
    assert b"/FontFile2" in pdf and b"/Type3" not in pdf and b"/Subtype /Image" not in pdf


def test_an_unknown_market_is_refused_before_any_work(tmp_path):
    with pytest.raises(wnv_env.InputError, match=r"'auktion'.*Did you mean 'auction'"):
        reproduce(["kelly", "auktion"], tmp_path / "out", pytest.fail)
    assert not (tmp_path / "out").exists()


def test_a_file_in_place_of_the_folder_is_refused_before_any_work(tmp_path):
    (tmp_path / "notes").write_text("mine")
    with pytest.raises(wnv_env.InputError, match=r"notes: cannot write"):
        reproduce(["kelly"], tmp_path / "notes", pytest.fail)
    assert (tmp_path / "notes").read_text() == "mine"


TOY = [
    Claim("kelly", "Fig. 1", "A", "1", True),
    Claim("kelly", "Fig. 2", "B", "2", False, "Why.", "holds under a reading", "x is [y]", "3", ["A fails."]),
    Claim("kelly", "Fig. 3", "C", "4", False, "So."),
]


def test_the_files_begin_with_the_released_keys_and_columns():
    assert list(asdict(TOY[0]))[:6] == ["market", "source", "paper", "ours", "agrees", "cause"]
    assert as_markdown(TOY).splitlines() == [
        "## kelly",
        "",
        "| source | the paper | ours | agrees | verdict |",
        "|---|---|---|---|---|",
        "| Fig. 1 | A | 1 | yes | holds |",
        "| Fig. 2 | B | 2 | **no.** Why. | **holds under a reading.** If x is [y]: 3. |",
        "| Fig. 3 | C | 4 | **no.** So. | **does not hold.** |",
        "",
        "What the readings break:",
        "",
        "- If x is [y]:",
        "    - A fails.",
    ]


def test_the_command_prints_verdicts_readings_and_a_tally(capsys):
    print_claims(TOY)
    shown = " ".join(capsys.readouterr().out.split())
    assert "Fig. 1 A 1 yes holds Fig. 2 B 2 no: Why. holds under a reading. If x is [y]: 3." in shown
    assert "x is [y] A fails." in shown and shown.endswith("kelly 1 1 1")
