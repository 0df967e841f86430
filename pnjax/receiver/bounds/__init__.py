"""The phase error of a linearised smoother. Under the true prior that is the Bayesian Cramér-Rao bound."""
