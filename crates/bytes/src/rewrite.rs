//! Replaces the markers in finished code with byte moves of the same length.
//!
//! No offset changes, so relocations, traps, unwind data and debug locations stay as they are.

use crate::Error;
use crate::error::verify;
use crate::step::{End, Form, Register, Step};
use capstone::Capstone;
use capstone::arch::{BuildsCapstone, x86::ArchMode};
use cranelift_codegen::CompiledCode;
use std::ops::Range;

const REX: u8 = 0x40;
const REX_W: u8 = 0x48;
/// The DS segment prefix, which 64-bit code ignores. It takes the place of a REX prefix.
const PADDING: u8 = 0x3e;
const STORE: u8 = 0x89;
const LOAD: u8 = 0x8b;
const STORE_BYTE: u8 = 0x88;
const LOAD_BYTE: u8 = 0x8a;
const SWAP_BYTES: u8 = 0x86;
const ZERO_EXTEND: [u8; 2] = [0x0f, 0xb6];
const LONGEST_INSTRUCTION: usize = 15;

/// A step with no regard to which slot it uses: a form, a source and a destination.
type Shape = (Form, Option<Register>, Option<Register>);

/// Rewrites `code`, which was emitted with a marker for each of `steps`, as `probe` directs.
pub(crate) fn rewrite(
    code: &mut CompiledCode,
    probe: &CompiledCode,
    steps: &[Step],
) -> Result<(), Error> {
    let decoder = Decoder::new()?;
    let (mut found, mut texts) = (Vec::new(), Vec::new());
    for site in sites(&decoder, code, probe.code_buffer())? {
        let instruction = &mut code.buffer.data_mut()[site.clone()];
        let result = replace(&decoder, instruction, &probe.code_buffer()[site.clone()]);
        let (shape, text) = result
            .map_err(|cause| Error::Unverified(format!("at offset {:#x}, {cause}", site.start)))?;
        found.push(shape);
        texts.push(text);
    }
    let register = |end| if let End::Register(register) = end { Some(register) } else { None };
    let mut wanted: Vec<_> =
        steps.iter().map(|s| (s.form, register(s.from), register(s.to))).collect();
    found.sort_unstable();
    wanted.sort_unstable();
    verify!(
        found == wanted,
        "the code's {} byte moves are not the {} planned",
        found.len(),
        wanted.len()
    );
    if let (Some(listing), Some(probed)) = (&mut code.vcode, &probe.vcode) {
        *listing = relist(listing, probed, texts);
    }
    Ok(())
}

/// The instructions in which the code and the probe differ.
fn sites(decoder: &Decoder, code: &CompiledCode, probe: &[u8]) -> Result<Vec<Range<usize>>, Error> {
    let bytes = code.code_buffer();
    verify!(bytes.len() == probe.len(), "the function came out differently when emitted again");
    let stretches = code.buffer.get_srclocs_sorted();
    let mut sites: Vec<Range<usize>> = Vec::new();
    for offset in (0..bytes.len()).filter(|&offset| bytes[offset] != probe[offset]) {
        let last_end = sites.last().map_or(0, |site| site.end);
        if offset < last_end {
            continue;
        }
        // Stretches of one source location begin and end between instructions, and a jump table
        // ends its stretch. Only padding and a block's first edits lie between two of them.
        let before = stretches[..stretches.partition_point(|s| s.start as usize <= offset)].last();
        let anchor = match before.map_or(0..0, |s| s.start as usize..s.end as usize) {
            stretch if offset < stretch.end => stretch.start,
            stretch => (stretch.end..offset).find(|&at| bytes[at] != 0).unwrap_or(offset),
        };
        let mut site = 0..anchor.max(last_end);
        while site.end <= offset {
            let decoded = decoder.decode(&bytes[site.end..]);
            let unknown = || Error::Unverified(format!("no instruction at offset {:#x}", site.end));
            site = site.end..site.end + decoded.ok_or_else(unknown)?.0;
        }
        sites.push(site);
    }
    let relocations = code.buffer.relocs().iter().map(|relocation| relocation.offset);
    for offset in relocations.chain(code.buffer.traps().iter().map(|trap| trap.offset)) {
        let site = sites.get(sites.partition_point(|site| site.end <= offset as usize));
        let is_clear = site.is_none_or(|site| site.start > offset as usize);
        verify!(is_clear, "a byte move covers the relocation or trap at offset {offset:#x}");
    }
    Ok(sites)
}

/// Rewrites one marker, and returns what it decodes as afterwards.
fn replace(
    decoder: &Decoder,
    instruction: &mut [u8],
    probe: &[u8],
) -> Result<(Shape, String), String> {
    let text_of = |bytes: &[u8]| {
        let decoded = decoder.decode(bytes).filter(|decoded| decoded.0 == bytes.len());
        decoded
            .map(|decoded| decoded.1)
            .ok_or_else(|| format!("{bytes:02x?} is not one instruction"))
    };
    let marker = text_of(instruction)?;
    let address =
        marker.find('[').zip(marker.find(']')).map_or("", |(from, to)| &marker[from..=to]);
    let shape = read_marker(instruction, probe)
        .filter(|&(_, from, to)| marker == describe((Form::Whole, from, to), address))
        .ok_or_else(|| format!("`{marker}` is no marker"))?;
    encode(shape, instruction);
    let (text, wanted) = (text_of(instruction)?, describe(shape, address));
    if text != wanted {
        return Err(format!("`{wanted}` came out as `{text}`"));
    }
    Ok((shape, text))
}

/// Both are a REX.W prefix, an opcode, a ModRM byte, and the same rest of an address from RSP.
fn read_marker(marker: &[u8], probe: &[u8]) -> Option<Shape> {
    let (&[rex, opcode, modrm], address) = marker.split_first_chunk()?;
    let (&[probe_rex, STORE, probe_modrm], probe_address) = probe.split_first_chunk()? else {
        return None;
    };
    let field = |rex: u8, modrm: u8| (rex & 4) << 1 | modrm >> 3 & 7;
    let rest = |rex: u8, modrm: u8| (rex & !4, modrm & !0x38);
    let register = field(rex, modrm);
    let form = *Form::ALL.get(usize::from(register ^ field(probe_rex, probe_modrm)))?;
    let other = (modrm >> 6 == 3).then_some((rex & 1) << 3 | modrm & 7);
    let is_plain = rex & !(4 | u8::from(other.is_some())) == REX_W;
    let is_alike = rest(rex, modrm) == rest(probe_rex, probe_modrm) && address == probe_address;
    match opcode {
        _ if !is_plain || !is_alike || form == Form::Whole => None,
        STORE => Some((form, Some(register), other)),
        LOAD => Some((form, other, Some(register))),
        _ => None,
    }
}

/// Overwrites the marker's first three bytes. An address stays as it is.
fn encode((form, from, to): Shape, instruction: &mut [u8]) {
    let from = from.map(|register| register + 4 * u8::from(form.reads_high()));
    let to = to.map(|register| register + 4 * u8::from(form.writes_high()));
    let is_load = from.is_none() || form.widens();
    let (register, other) = if is_load { (to, from) } else { (from, to) };
    let register = register.unwrap_or_default();
    let prefix = match form {
        Form::LowToLow => REX | register >> 3 << 2 | other.unwrap_or_default() >> 3,
        _ => PADDING,
    };
    let [first, second] = match form {
        _ if form.widens() => ZERO_EXTEND,
        Form::Swap => [prefix, SWAP_BYTES],
        _ => [prefix, if is_load { LOAD_BYTE } else { STORE_BYTE }],
    };
    let modrm =
        other.map_or(instruction[2] & !0x38, |other| 0xc0 | other & 7) | (register & 7) << 3;
    instruction[..3].copy_from_slice(&[first, second, modrm]);
}

/// A step in Intel's syntax, as the decoder writes it.
fn describe((form, from, to): Shape, address: &str) -> String {
    #[derive(Clone, Copy, PartialEq)]
    enum Part {
        Low,
        High,
        Dword,
        Qword,
    }
    let name = |register: Option<Register>, part: Part| {
        let Some(number) = register else {
            return format!("{} ptr {address}", if part == Part::Qword { "qword" } else { "byte" });
        };
        match (["ax", "cx", "dx", "bx", "sp", "bp", "si", "di"].get(usize::from(number)), part) {
            (Some(stem), Part::Low) => format!("{}l", stem.trim_end_matches('x')),
            (Some(stem), Part::High) => stem.replace('x', "h"),
            (Some(stem), Part::Dword) => format!("e{stem}"),
            (Some(stem), Part::Qword) => format!("r{stem}"),
            (None, _) => format!("r{number}{}", ["b", "h", "d", ""][part as usize]),
        }
    };
    let byte = |is_high| if is_high { Part::High } else { Part::Low };
    let (mnemonic, source, target) = match form {
        Form::Whole => ("mov", Part::Qword, Part::Qword),
        Form::Swap => ("xchg", Part::High, Part::Low),
        _ if form.widens() => ("movzx", byte(form.reads_high()), Part::Dword),
        _ => ("mov", byte(form.reads_high()), byte(form.writes_high())),
    };
    format!("{mnemonic} {}, {}", name(to, target), name(from, source))
}

/// Notes beside each marker of a VCode listing what it has become.
fn relist(listing: &str, probed: &str, texts: Vec<String>) -> String {
    let mut texts = texts.into_iter();
    let lines = listing.lines().zip(probed.lines()).map(|(line, other)| {
        match (line != other).then(|| texts.next()).flatten() {
            Some(text) => format!("{line}  ; rewritten as {text}\n"),
            None => format!("{line}\n"),
        }
    });
    lines.collect()
}

struct Decoder(Capstone);

impl Decoder {
    fn new() -> Result<Self, Error> {
        let built = Capstone::new().x86().mode(ArchMode::Mode64).build();
        built.map(Self).map_err(|error| Error::Unverified(format!("there is no decoder: {error}")))
    }

    /// The length and the text of the first instruction, without its padding.
    fn decode(&self, bytes: &[u8]) -> Option<(usize, String)> {
        let decoded =
            self.0.disasm_count(&bytes[..bytes.len().min(LONGEST_INSTRUCTION)], 0, 1).ok()?;
        let first = decoded.iter().next()?;
        let text = format!("{} {}", first.mnemonic()?, first.op_str()?);
        Some((first.len(), text.replace("ds:", "")))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn rewritten<const N: usize>(mut marker: [u8; N], probe: [u8; N]) -> Result<String, String> {
        replace(&Decoder::new().unwrap(), &mut marker, &probe).map(|result| result.1)
    }

    #[test]
    fn markers_become_byte_moves() {
        assert_eq!(rewritten([0x48, 0x89, 0xc8], [0x48, 0x89, 0xd8]).unwrap(), "mov ah, cl");
        assert_eq!(rewritten([0x4c, 0x89, 0xcb], [0x4c, 0x89, 0xc3]).unwrap(), "mov bl, r9b");
        assert_eq!(rewritten([0x48, 0x89, 0xde], [0x48, 0x89, 0xee]).unwrap(), "movzx esi, bh");
        assert_eq!(rewritten([0x48, 0x89, 0xd2], [0x48, 0x89, 0xea]).unwrap(), "xchg dl, dh");
        let load = rewritten([0x48, 0x8b, 0x5c, 0x24, 16], [0x48, 0x89, 0x4c, 0x24, 16]);
        assert_eq!(load.unwrap(), "mov bh, byte ptr [rsp + 0x10]");
    }

    #[test]
    fn what_is_no_marker_or_cannot_be_encoded_is_refused() {
        let addition = rewritten([0x48, 0x01, 0xc8], [0x48, 0x89, 0xd8]);
        assert_eq!(addition.unwrap_err(), "`add rax, rcx` is no marker");
        let from_sil = rewritten([0x48, 0x89, 0xf0], [0x48, 0x89, 0xe0]);
        assert_eq!(from_sil.unwrap_err(), "`mov ah, sil` came out as `mov ah, dh`");
    }
}
