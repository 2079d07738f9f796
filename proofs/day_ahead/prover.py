"""Proving a formula about integers with z3."""

from collections import Counter
from functools import reduce
from itertools import product

import z3

EFFORT = 20_000_000
"""z3's own count of steps. Unlike a time limit, it gives the same result on a busy machine."""


def search(formula):
    """`z3.sat` if some integers make it true, `z3.unsat` if none can, or `z3.unknown`."""
    solver = z3.Solver(ctx=(context := z3.Context()))  # a new context, so that no proof depends on those before it
    solver.set("rlimit", EFFORT)
    solver.add(formula.translate(context))
    return solver.check()


def is_proved(formula):
    """Whether it holds for all integers. The first try is quick, and enough if lemmas cover its products."""
    return z3.unsat in (search(each(z3.Not(formula))) for each in (_without_products, lambda whole: whole))


def _without_products(formula):
    """The formula multiplied out, with a free unknown for each product of unknowns and each division by one.

    That only allows more solutions. So if this has none, neither has the formula.
    """
    terms, rewritten = {}, {}

    def unknown(factors):
        return terms[factors[0]] if len(factors) == 1 else z3.Int(f"product of {factors}")

    def polynomial(term):
        """The coefficient of each product, by the ids of its factors."""
        if z3.is_int_value(term):
            return {(): term.as_long()}
        if not (z3.is_add(term) or z3.is_sub(term) or z3.is_mul(term) or z3.is_app_of(term, z3.Z3_OP_UMINUS)):
            terms[term.get_id()] = rewrite(term)
            return {(term.get_id(),): 1}
        parts = [polynomial(child) for child in term.children()]
        if z3.is_mul(term):
            return reduce(_times, parts)
        total = Counter()
        for place, part in enumerate(parts):
            is_added = z3.is_add(term) or (z3.is_sub(term) and place == 0)
            (total.update if is_added else total.subtract)(part)
        return total

    def rewrite(term):
        if (key := term.get_id()) not in rewritten:
            if z3.is_mul(term):
                parts = [times * unknown(of) if of else times for of, times in polynomial(term).items()]
                rewritten[key] = z3.Sum(z3.IntVal(0), *parts)
            elif z3.is_idiv(term) and not z3.is_int_value(term.arg(1)):
                rewritten[key] = z3.Int(f"quotient {key}")
            else:
                rewritten[key] = term.decl()(*map(rewrite, term.children())) if term.num_args() else term
        return rewritten[key]

    return rewrite(formula)


def _times(one, other):
    total = Counter()
    for (factors, times), (other_factors, other_times) in product(one.items(), other.items()):
        total[tuple(sorted(factors + other_factors))] += times * other_times
    return total
