"""The leaderboard as a LaTeX table, in plain ASCII, which needs no package but booktabs."""

import unicodedata
from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import Any

from wnv_training.figures import TITLES, figure, remarks

_COLUMNS = ("settled_regret", "sum_rate_bps", "welfare", "revenue", "fairness")
_SIGNS = {
    **{sign: f"\\{sign}" for sign in "#$%&_{}"},
    **{sign: f"{{{sign}}}" for sign in "-`'[]*,"},  # or they may join a neighbour, or the row before
    **{sign: f"${sign}$" for sign in "<>|"},
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    '"': r"\texttt{\char34}",
    "ß": r"\ss{}",
    "±": r"$\pm$",
    "×": r"$\times$",
    **{
        unicodedata.lookup(f"GREEK SMALL LETTER {name.replace('lambda', 'lamda')}"): f"$\\{name}$"
        for name in (
            "alpha",
            "beta",
            "gamma",
            "delta",
            "epsilon",
            "eta",
            "theta",
            "lambda",
            "mu",
            "pi",
            "rho",
            "sigma",
            "tau",
            "phi",
            "omega",
        )
    },
}
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030c\u0327", "`'^~\"vc", strict=True))
_MARKS = {"replays": r"$^\dagger$", "informed": r"$^\ddagger$"}
_FOOT = (
    r"95\% intervals: over seeds where their number is given, and otherwise over episodes.",
    rf"{_MARKS['replays']}Replays the simulator as it learns. {_MARKS['informed']}Reads the whole market.",
)


def _letter(letter: str) -> str:
    base, *marks = list(unicodedata.normalize("NFD", letter))
    if letter in _SIGNS or " " <= letter <= "~":
        return _SIGNS.get(letter, letter)
    if base.isascii() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{base}}}"
    return f"(U+{ord(letter):04X})"


def escaped(text: str) -> str:
    """Return LaTeX that prints `text`. A letter that the basic fonts lack is given by its code point."""
    return "".join(map(_letter, text))


def _line(row: Mapping[str, Any]) -> str:
    mark = _MARKS["replays"] if row["replays"] else _MARKS.get(row["kind"], "")
    seeds = f" ({row['seeds']} seeds)" * (row["interval_over"] == "seeds")
    cells = (
        figure(row, name).replace("%", r"\%").replace("±", r"$\pm$").replace("-", "$-$") for name in _COLUMNS
    )
    return " & ".join([escaped(row["policy"]) + mark + seeds, *cells]) + r" \\"


def _across(text: str) -> str:
    return rf"\multicolumn{{{len(_COLUMNS) + 1}}}{{l}}{{{text}}} \\"


def results_table(results: Mapping[str, Any]) -> bytes:
    """Return a `tabular` with a block of rows for each task. The notes on its figures are comments."""
    lines = [
        "% wnv-env {wnv_env}, {episodes} episodes of seed {evaluation_seed}.".format_map(results),
        r"% Needs \usepackage{booktabs}.",
        rf"\begin{{tabular}}{{l{'r' * len(_COLUMNS)}}}",
        r"\toprule",
        " & ".join(["policy", *(TITLES[name] for name in _COLUMNS)]) + r" \\",
    ]
    for task, group in groupby(results["leaderboard"], key=lambda row: row["task"]):
        rows: Sequence[Any] = list(group)
        title = rf"\textit{{{escaped(task)}}}" + " (regret in hindsight)" * rows[0]["in_hindsight"]
        lines += [r"\midrule", _across(title), *map(_line, rows)]
        lines += [f"% {remark.encode('unicode_escape').decode()}" for remark in remarks(rows)]
    lines += [r"\bottomrule", *(_across(rf"\footnotesize {text}") for text in _FOOT), r"\end{tabular}"]
    return "".join(f"{line}\n" for line in lines).encode("ascii")
