from pd_models.studies.rolling import RollingBacktest as RollingBacktest
