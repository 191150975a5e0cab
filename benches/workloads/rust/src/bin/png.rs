//! png ENCODINGS DECODINGS

use drivers::SIDE;

fn main() {
    let (pixels, mut file) = (drivers::picture(), Vec::new());
    for _ in 0..drivers::rounds(1) {
        file.clear();
        let mut encoder = png::Encoder::new(&mut file, SIDE as u32, SIDE as u32);
        encoder.set_color(png::ColorType::Rgb);
        encoder.set_compression(png::Compression::Default);
        encoder.set_adaptive_filter(png::AdaptiveFilterType::Adaptive);
        encoder.write_header().unwrap().write_image_data(&pixels).unwrap();
    }
    let mut decoded = vec![0; pixels.len()];
    for _ in 0..drivers::rounds(2) {
        png::Decoder::new(&file[..]).read_info().unwrap().next_frame(&mut decoded).unwrap();
    }
    assert!(decoded == pixels);
    drivers::print_checksum(&file);
}
