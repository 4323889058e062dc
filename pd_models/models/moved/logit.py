from pd_models.models.obligor.logit import Logit as Logit
