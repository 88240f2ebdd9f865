"""City studies: a study file in; tidy tables, figures and one report out."""
