from pd_models.models.grades.vasicek import Vasicek as Vasicek
