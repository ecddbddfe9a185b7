from pmmhmm.chains.lagged_estimator import ChainEstimator as ChainEstimator
