"""Each paper's experiments and claims."""

from typing import Any

from wnv_baselines.reproduce.judging import Paper
from wnv_baselines.reproduce.papers import auction, exchange, kelly, stackelberg, trilevel

PAPERS: dict[str, Paper[Any]] = {
    module.PAPER.market: module.PAPER for module in (kelly, auction, stackelberg, trilevel, exchange)
}
