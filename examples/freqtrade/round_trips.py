"""A Freqtrade strategy that only exercises an exchange. See docs/how-to/bots.md.

It buys at every candle, and keeps a stop-loss at the exchange. It sells its first position after
ten seconds, and leaves each later one to the stop-loss.
"""

from datetime import timedelta

from freqtrade.strategy import IStrategy


class RoundTrips(IStrategy):
    timeframe = "1m"
    startup_candle_count = 200
    stoploss = -0.01

    def populate_indicators(self, dataframe, metadata):
        dataframe["average"] = dataframe["close"].rolling(200).mean()
        return dataframe

    def populate_entry_trend(self, dataframe, metadata):
        # The average exists only if the exchange has 200 earlier candles.
        dataframe.loc[dataframe["average"] > 0, "enter_long"] = 1
        return dataframe

    def populate_exit_trend(self, dataframe, metadata):
        return dataframe

    def custom_exit(self, pair, trade, current_time, current_rate, current_profit, **kwargs):
        return trade.id == 1 and current_time - trade.open_date_utc > timedelta(seconds=10)
