"""From data to models: the initial guess, the EM loop, the direct estimators and error bars."""
