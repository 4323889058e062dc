from pd_models.results.fit import Fit as Fit
