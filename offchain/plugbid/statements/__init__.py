"""A fleet's month: what each driver owes, what each site earned, and what was short or not billed."""
