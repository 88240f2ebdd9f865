"""What the attacker is assumed to know: transitions, stays, sensitivity and budgets."""
