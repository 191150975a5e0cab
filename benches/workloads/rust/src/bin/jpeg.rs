//! jpeg ENCODINGS DECODINGS

use drivers::SIDE;
use jpeg_encoder::{ColorType, Encoder};

fn main() {
    let (mut pixels, mut file) = (drivers::picture(), Vec::new());
    for _ in 0..drivers::rounds(1) {
        file.clear();
        let encoder = Encoder::new(&mut file, 85);
        encoder.encode(&pixels, SIDE as u16, SIDE as u16, ColorType::Rgb).unwrap();
    }
    for _ in 0..drivers::rounds(2) {
        pixels = jpeg_decoder::Decoder::new(&file[..]).decode().unwrap();
    }
    drivers::print_checksum(&pixels);
}
