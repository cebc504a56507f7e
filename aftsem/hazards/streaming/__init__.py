"""Cox's model by stochastic gradient steps on batches."""
