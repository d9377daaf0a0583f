"""A loop whose plant changes over its range: a schedule, a characteriser or one safe setting."""
