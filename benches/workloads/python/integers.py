"""Compute pi and test Mersenne numbers: long multiplication and division in C loops."""

DIGITS = 9000
EXPONENTS = (1279, 2203, 2213, 3217)
MODULUS = 2**61 - 1


def inverse_arctangent(divisor: int, one: int) -> int:
    total, power, odd = 0, one // divisor, 1
    while power:
        total += power // odd if odd % 4 == 1 else -(power // odd)
        power //= divisor * divisor
        odd += 2
    return total


def is_mersenne_prime(exponent: int) -> bool:
    candidate, residue = (1 << exponent) - 1, 4
    for _ in range(exponent - 2):
        residue = (residue * residue - 2) % candidate
    return residue == 0


ONE = 10**DIGITS
pi = 16 * inverse_arctangent(5, ONE) - 4 * inverse_arctangent(239, ONE)
print(pi % MODULUS, [exponent for exponent in EXPONENTS if is_mersenne_prime(exponent)])
