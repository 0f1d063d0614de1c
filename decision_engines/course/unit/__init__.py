"""How a unit runs a trial: a layer between what the design offers and who may enroll. No design knows of it."""
