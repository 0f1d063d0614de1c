"""EffTox: Thall, Herrick, Nguyen, Venier and Norris 2014, doi:10.1177/1740774514547397."""
