from pd_models.models.obligor.year_effect import YearEffect as YearEffect
