import parert

survey = parert.read_survey("line.csv", electrodes="gps.csv")
result = parert.invert(survey, max_error="10%", robust=True)
result.plot("model.png")
