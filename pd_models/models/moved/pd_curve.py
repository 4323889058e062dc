from pd_models.models.grades.pd_curve import PDCurve as PDCurve
