"""Plain least-squares views of the data, which EM, Gibbs and NUTS all take their bearings from."""
