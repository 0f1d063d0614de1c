"""The nouns: a design document, patients, a look and a decision."""
