//! bigint ROUNDS: modular powers of the size that RSA uses, then a factorial in decimal.

use num_bigint::BigUint;

fn main() {
    let modulus = (BigUint::from(1u32) << 2048) - 1557u32;
    let mut value = BigUint::from(3u32).pow(1200);
    for _ in 0..drivers::rounds(1) {
        value = value.modpow(&value, &modulus);
    }
    let factorial: BigUint = (1..8000u32).product();
    drivers::print_checksum((factorial / value).to_string().as_bytes());
}
