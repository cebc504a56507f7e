"""The power and the sample size of a randomised trial with two arms."""
