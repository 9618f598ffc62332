"""The scatter of a response: samples, moments and surrogates."""
