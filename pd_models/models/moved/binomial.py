from pd_models.models.grades.binomial import Binomial as Binomial
