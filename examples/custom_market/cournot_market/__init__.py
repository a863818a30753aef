"""Two markets from outside wnv-env. Importing this package registers them."""

import wnv_baselines
import wnv_env
from cournot_market.baselines import CournotBaselines
from cournot_market.market import CournotMarket
from cournot_market.quota import QuotaBaselines, QuotaMarket

wnv_env.register_market(CournotMarket)
wnv_baselines.register_baselines(CournotMarket.name, CournotBaselines)
wnv_env.register_market(QuotaMarket)
wnv_baselines.register_baselines(QuotaMarket.name, QuotaBaselines)
