import parert

survey = parert.read_survey("line.csv", electrodes="gps.csv")
result = parert.invert(survey, max_error="10%")
result.plot("model.png")
result.export("section.csv", blank=True)
