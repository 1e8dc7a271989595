"""Marks a chain, and plots its smile at a month in smile.png: python examples/smile.py examples/desk.csv"""

import sys

import smilecast

with smilecast.local() as service:
    market = service.implied(sys.argv[1])
    options = service.price(sys.argv[1]).assign(bid_vol=market.bid_implied_vol, ask_vol=market.ask_implied_vol)

month = options.loc[(options.days - 21).abs().idxmin()]
is_out_of_the_money = (options.type == "call") == (options.strike >= options.forward)
smile = options[(options.steps == month.steps) & is_out_of_the_money & (options.bid > 0)]
smile = smile.set_index("strike").sort_index()

axes = smile[["bid_vol", "ask_vol"]].plot(style=["^", "v"], markersize=3)
smile.implied_vol.plot(ax=axes, label="mark", legend=True, title=f"{month.days} days", ylabel="Implied volatility")
axes.figure.savefig("smile.png", dpi=150)
