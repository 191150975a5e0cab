//! What the Rust drivers share. A driver calls a library and prints a checksum of the results.

/// The side of `picture`, in pixels.
pub const SIDE: usize = 512;

/// The program's argument at `position`, counted from 1.
pub fn argument(position: usize) -> String {
    std::env::args().nth(position).expect("too few arguments")
}

/// The argument at `position`, as a number of repetitions.
pub fn rounds(position: usize) -> usize {
    argument(position).parse().expect("the rounds are not a number")
}

/// The text of the file that the first argument names.
pub fn input() -> String {
    std::fs::read_to_string(argument(1)).expect("cannot read the input")
}

pub fn print_checksum(bytes: &[u8]) {
    let checksum = bytes.iter().fold(0u32, |sum, &byte| sum.wrapping_mul(31) ^ u32::from(byte));
    println!("{} bytes, checksum {checksum:08x}", bytes.len());
}

/// An RGB picture with gradients, edges and some noise.
pub fn picture() -> Vec<u8> {
    let mut state = 1u32;
    let pixel = |index: usize| {
        let (x, y) = (index % SIDE, index / SIDE);
        state = state.wrapping_mul(1_664_525).wrapping_add(1_013_904_223);
        let noise = if (x / 64 + y / 48) % 3 == 0 { state as usize >> 28 } else { 0 };
        [x / 2 + noise, (x * x + y * y) / 700 + noise, (x / 32 * 40) ^ (y / 3)].map(|c| c as u8)
    };
    (0..SIDE * SIDE).flat_map(pixel).collect()
}
