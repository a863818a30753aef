"""Each paper's figures, drawn from the experiments that its claims are judged on."""

from wnv_baselines.reproduce.figures import auction, exchange, kelly, stackelberg, trilevel

DRAW = {
    "kelly": kelly.draw,
    "auction": auction.draw,
    "stackelberg": stackelberg.draw,
    "trilevel": trilevel.draw,
    "exchange": exchange.draw,
}
