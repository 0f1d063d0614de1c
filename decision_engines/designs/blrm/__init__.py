"""BLRM: the Bayesian logistic regression model with overdose control, of Neuenschwander, Branson and Gsponer 2008."""
