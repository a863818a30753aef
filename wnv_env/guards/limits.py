"""Sizes beyond which input is refused, before anything is allocated."""

MAX_USERS = 100_000  # of one party, or in one auction
MAX_CLASS_USERS = 10_000_000  # identical users held as one class
MAX_OPERATORS = 1_000
MAX_INPS = 100
MAX_SUBCHANNELS = 1_000_000
MAX_AUCTION_CHANNELS = 10_000
MAX_ROUNDS = 100_000_000
MAX_ENVS = 1_048_576
MAX_THREADS = 256
MAX_SEED = 2**128
MAX_SERIES_VALUES = 10_000_000
MAX_SCENARIO_BYTES = 8 * 2**20
MAX_MARKET_CELLS = 20_000_000  # Scenario.cells() of one market
MAX_BATCH_CELLS = 50_000_000  # the same, times num_envs
BYTES_PER_CELL, BYTES_PER_MOVING_CELL = 200, 320  # the most that playing takes, without and with [dynamics]
MAX_GRID_POINTS = 2**20  # of `bins`
MAX_TRACE_ROWS = 20_000_000
MAX_SCORED_EPISODES = 100_000  # the latest, which an environment keeps for `score_episodes`
MAX_SNR_DB = 150.0  # an SNR is clipped to plus or minus this
