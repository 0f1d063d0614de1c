"""CRM: O'Quigley, Pepe and Fisher 1990, and its time-to-event form."""
