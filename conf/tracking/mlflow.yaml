name: mlflow
experiment: dpoem # MLflow's name for this group of runs
