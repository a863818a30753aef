"""A market from outside wnv-env. Importing this package registers it."""

import wnv_baselines
import wnv_env
from cournot_market.baselines import CournotBaselines
from cournot_market.market import CournotMarket

wnv_env.register_market(CournotMarket)
wnv_baselines.register_baselines(CournotMarket.name, CournotBaselines)
