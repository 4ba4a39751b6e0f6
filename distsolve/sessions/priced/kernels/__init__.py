"""The compiled loops of `priced`."""
