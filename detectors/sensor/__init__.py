"""The streaming sensor watch: the Wiener and ARIMA methods on one bounded state. Not a public interface."""
