from pd_models.models.obligor.limited_logit import LimitedLogit as LimitedLogit
