"""The estimators that users fit, the questions that they answer, and their saved form."""
