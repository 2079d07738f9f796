"""Halmos, with two changes to how it rules out impossible branches. It needs halmos's environment.

    python steady_halmos.py STEPS [OPTIONS OF HALMOS]

z3 gets so many steps for each branch, in place of a time. With a time, a busy machine would rule out less, and could
follow an impossible loop to its bound, which fails the proof. And a product with a comparison is exact, so that z3 can
see through OpenZeppelin's min and max. lemmas.py proves that.
"""

import sys

import z3
from halmos.__main__ import main
from halmos.bitvec import HalmosBitVec
from lemmas import product_with_a_choice

_halmos_mul = HalmosBitVec.mul


def _mul(self, other, *, abstraction=None):
    if self.is_symbolic and other.is_symbolic:
        for x, y in (self, other), (other, self):
            if (exact := product_with_a_choice(x.as_z3(), y.as_z3())) is not None:
                return HalmosBitVec(exact, size=self.size)
    return _halmos_mul(self, other, abstraction=abstraction)


if __name__ == "__main__":
    HalmosBitVec.mul = _mul
    z3.set_param("rlimit", int(sys.argv[1]))
    sys.argv[1] = "--solver-timeout-branching=0"
    sys.exit(main())
