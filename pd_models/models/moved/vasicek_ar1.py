from pd_models.models.grades.vasicek_ar1 import VasicekAR1 as VasicekAR1
