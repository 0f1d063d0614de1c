"""What happens to a trial. Every change, and every read that could unblind, goes through here."""
