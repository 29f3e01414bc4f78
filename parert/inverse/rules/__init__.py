"""The rules for beta: fixed, to reach a target, or by the evidence."""
