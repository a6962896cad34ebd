"""The broker, its mechanisms and rules, and the record of an agreement."""
