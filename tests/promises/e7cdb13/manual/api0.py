import parert

survey = parert.read_survey("survey.dat")
result = parert.invert(survey, "from-python", error="3%", blocky=True)
result.plot("deviation.png", show="deviation")
