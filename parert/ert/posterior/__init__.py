"""What the data say of a model: its appraisal, and other models that fit as well."""
