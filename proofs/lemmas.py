"""What the proofs know of multiplication and division, and the proof that it is true. It needs halmos's z3.

No solver can multiply two unknown 256-bit numbers in useful time. So the proofs take a product or a quotient to be any
number that `product` or `quotient` can give, whatever the guess. That is sound if each gives the true result when the
guess is the true result, which `check` proves in whole numbers. The same functions build both the whole-number terms
and the signed 256-bit ones. Only `_cut` tells the two apart.

Run as a script, this checks the lemmas and prints them as a script for sed, which puts them into a query of halmos.
"""

import z3
from z3 import And, If, Or

BITS = 256


def product(x, y, guess):
    """Exact for a factor of 0 or 1, as in OpenZeppelin's min and max. Otherwise of the right sign and size."""
    is_negative, is_small = z3.Xor(x < 0, y < 0), And(_fits(x, 64), _fits(y, 64))
    is_lopsided = Or(And(_fits(x, 160), _fits(y, 32)), And(_fits(x, 32), _fits(y, 160)))
    rough = If(is_small, _cut(guess, 130, is_negative), If(is_lopsided, _cut(guess, 194, is_negative), guess))
    return If(Or(x == 0, y == 0), 0, If(y == 1, x, If(x == 1, y, rough)))


def quotient(x, y, guess):
    """By a positive number, it has no more bits than the dividend, and is negative only if that is."""
    is_negative = And(x < 0, guess < 0)
    rough = If(_fits(x, 150), _cut(guess, 150, is_negative), If(_fits(x, 194), _cut(guess, 194, is_negative), guess))
    return If(y > 0, rough, guess)


def product_with_a_choice(x, y):
    """x × y exactly, if y is a choice between two constants, as the result of a comparison is. Otherwise None."""
    if not z3.is_app_of(y, z3.Z3_OP_ITE):
        return None
    condition, *constants = y.children()
    return If(condition, x * constants[0], x * constants[1]) if all(map(z3.is_bv_value, constants)) else None


def check(product=product, quotient=quotient):
    """Raises AssertionError unless each lemma lets the EVM's own result through, for all signed 256-bit operands."""
    x, y, result, wraps = z3.Ints("x y result wraps")
    in_range = [And(each >= -(2 ** (BITS - 1)), each < 2 ** (BITS - 1)) for each in (x, y, result)]
    truths = {
        product: x * y == result + wraps * 2**BITS,
        quotient: z3.Implies(y > 0, result == If(x < 0, -(-x / y), x / y)),  # by any other y, any result must pass
    }
    for lemma, is_true_result in truths.items():
        solver = z3.Solver()
        solver.add(*in_range, is_true_result, lemma(x, y, result) != result)
        verdict = solver.check()
        assert verdict == z3.unsat, f"The lemma {lemma.__name__} is not proved: {verdict}"

    word, condition = z3.BitVec("word", BITS), z3.Bool("condition")
    choice = If(condition, z3.BitVecVal(1, BITS), 0)
    for case in map(z3.BoolVal, (True, False)):
        claim = z3.substitute(product_with_a_choice(word, choice) == word * choice, (condition, case))
        assert z3.is_true(z3.simplify(claim)), "The lemma product_with_a_choice is not proved"


def sed_script():
    """Of an unsigned quotient the proofs know nothing."""
    x, y = z3.BitVecs("x y", BITS)
    word = x.sort()
    for operation, lemma in {"bvmul": product, "bvsdiv": quotient, "bvudiv": lambda x, y, guess: guess}.items():
        guess = z3.Function(f"guess_{operation}", word, word, word)
        body, sort = lemma(x, y, guess(x, y)).sexpr(), word.sexpr()
        defined = f"(define-fun f_evm_{operation}_{BITS} ((x {sort}) (y {sort})) {sort} {body})"
        yield " ".join(f"s/^(declare-fun f_evm_{operation}_{BITS} .*/{guess.sexpr()} {defined}/".split())


def _cut(number, bits, is_negative):
    """The number's lowest bits, with all the others set if it is to be negative, and cleared if not."""
    if z3.is_int(number):
        return number % 2**bits - If(is_negative, 2**bits, 0)
    return z3.Concat(If(is_negative, z3.BitVecVal(-1, BITS - bits), 0), z3.Extract(bits - 1, 0, number))


def _fits(number, bits):
    return And(number >= -(2**bits), number < 2**bits)


if __name__ == "__main__":
    check()
    print("\n".join(sed_script()))
