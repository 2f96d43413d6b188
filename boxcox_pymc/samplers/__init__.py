"""NUTS, and the paper's Gibbs sampler. Both turn a specification into `Samples`."""
