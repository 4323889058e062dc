from pd_models.studies.batch import Batch as Batch
