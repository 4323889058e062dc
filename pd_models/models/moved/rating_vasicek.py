from pd_models.models.grades.rating_vasicek import RatingVasicek as RatingVasicek
