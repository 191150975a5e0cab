//! Replaces the markers in finished code with byte instructions of the same length.
//!
//! No offset changes, so relocations, traps, unwind data and debug locations stay as they are.

use crate::Error;
use crate::encoding::{EXCHANGE, Kind, LOAD_BYTE, Name, Parts, STORE_BYTE, ZERO_EXTEND};
use crate::error::verify;
use crate::marker::{self, STAND_INS};
use crate::survey::Form;
use crate::translate::{Operation, SOURCE, Site, TARGET};
use crate::unit::{Register, is_high};
use capstone::Capstone;
use capstone::arch::{BuildsCapstone, x86::ArchMode};
use cranelift_codegen::CompiledCode;
use std::ops::Range;

const LONGEST_INSTRUCTION: usize = 15;

/// Rewrites `code`, which was emitted with a marker for each of `sites`, where `probe` differs.
pub(crate) fn rewrite(
    code: &mut CompiledCode,
    probe: &CompiledCode,
    sites: &[Site],
) -> Result<(), Error> {
    let decoder = Decoder::new()?;
    let markers = markers(&decoder, code, probe.code_buffer())?;
    let (found, planned) = (markers.len(), sites.len());
    verify!(found == planned, "the code has {found} markers, and not the {planned} planned");
    let mut texts = Vec::new();
    for (range, site) in markers.into_iter().zip(sites) {
        let instruction = &mut code.buffer.data_mut()[range.clone()];
        let text = replace(&decoder, site, instruction, &probe.code_buffer()[range.clone()]);
        let fail = |cause| Error::Unverified(format!("at offset {:#x}, {cause}", range.start));
        texts.push(text.map_err(fail)?);
    }
    if let (Some(listing), Some(probed)) = (&mut code.vcode, &probe.vcode) {
        *listing = relist(listing, probed, texts);
    }
    Ok(())
}

/// The instructions in which the code and the probe differ.
fn markers(
    decoder: &Decoder,
    code: &CompiledCode,
    probe: &[u8],
) -> Result<Vec<Range<usize>>, Error> {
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
    // A trap's offset is that of its instruction's first byte, which is still the first.
    let relocations = code.buffer.relocs().iter().map(|relocation| (relocation.offset, false));
    for (offset, may_begin) in
        relocations.chain(code.buffer.traps().iter().map(|trap| (trap.offset, true)))
    {
        let site = sites.get(sites.partition_point(|site| site.end <= offset as usize));
        let is_clear =
            site.is_none_or(|site| site.start + usize::from(may_begin) > offset as usize);
        verify!(is_clear, "a marker covers the relocation or trap at offset {offset:#x}");
    }
    Ok(sites)
}

/// Rewrites one marker, and returns what it decodes as afterwards. The bits come from `encode`, and
/// the text to expect from `meaning`, which knows nothing of encodings.
fn replace(
    decoder: &Decoder,
    site: &Site,
    instruction: &mut [u8],
    probe: &[u8],
) -> Result<String, String> {
    let text_of = |bytes: &[u8]| {
        let decoded = decoder.decode(bytes).filter(|decoded| decoded.0 == bytes.len());
        decoded
            .map(|decoded| decoded.1)
            .ok_or_else(|| format!("{bytes:02x?} is not one instruction"))
    };
    let marker = text_of(instruction)?;
    let parts = Parts::read(instruction).filter(|parts| is_marker(site, parts, probe));
    let (parts, wanted) = parts
        .zip(meaning(site, &marker))
        .ok_or_else(|| format!("`{marker}` is not the marker that was planned"))?;
    let bytes = encode(site, &parts).ok_or_else(|| format!("`{wanted}` has no encoding"))?;
    let text = text_of(&bytes)?;
    if !is_same(&text, &wanted) {
        return Err(format!("`{wanted}` came out as `{text}`"));
    }
    instruction.copy_from_slice(&bytes);
    Ok(text)
}

/// Whether it has the site's form and just its stand-ins, and the probe has its tag.
fn is_marker(site: &Site, parts: &Parts, probe: &[u8]) -> bool {
    let fields = |parts: &Parts, tag: Register| {
        [parts.reg(), parts.rm()].map(|field| field.map(|register| register ^ tag))
    };
    let own = fields(parts, 0);
    let is_named = |position: usize| site.names[position].is_some();
    let has_form = match site.operation {
        Operation::Narrowed(form) => Form::of(parts) == Some(form),
        _ => true,
    };
    has_form
        && parts.length == probe.len()
        && Parts::read(probe).is_some_and(|probe| fields(&probe, site.tag) == own)
        && own.iter().flatten().all(|&register| marker::position_of(register).is_some())
        && (0..STAND_INS.len()).all(|at| is_named(at) == own.contains(&Some(STAND_INS[at])))
}

fn encode(site: &Site, parts: &Parts) -> Option<Vec<u8>> {
    let (source, target) = (site.names[SOURCE], site.names[TARGET]);
    match site.operation {
        Operation::Move if source.is_none() => parts.encode(LOAD_BYTE, target, None),
        Operation::Move => parts.encode(STORE_BYTE, source, target),
        Operation::ZeroExtend => parts.encode(ZERO_EXTEND, target, source),
        Operation::Exchange => parts.encode(EXCHANGE, source, target),
        Operation::Narrowed(Form { opcode, reg, rm, .. }) => {
            let [reg, rm] = [reg, rm].map(|field| site.names[field?]);
            parts.encode(opcode, reg, rm)
        }
    }
}

/// What a site is to be, in the decoder's words: its marker, with the real registers in it.
fn meaning(site: &Site, marker: &str) -> Option<String> {
    let (mnemonic, operands) = marker.split_once(' ')?;
    let operands: Vec<_> = operands.split(", ").collect();
    let is_move = || {
        let is_end = |at: usize| {
            operands[at] == format!("r{}", STAND_INS[at])
                || operands[at].starts_with("qword ptr [rsp")
        };
        mnemonic == "mov" && operands.len() == 2 && is_end(TARGET) && is_end(SOURCE)
    };
    let mnemonic = match site.operation {
        Operation::Narrowed(Form { kind: Kind::Load, .. }) if mnemonic == "movzx" => "mov",
        Operation::Narrowed(_) => mnemonic,
        _ if !is_move() => return None,
        Operation::Move => "mov",
        Operation::ZeroExtend => "movzx",
        Operation::Exchange => "xchg",
    };
    let real = |operand: &&str| {
        let number = operand.trim_end_matches(['b', 'd']).strip_prefix('r');
        match number.and_then(|number| marker::position_of(number.parse().ok()?)) {
            Some(position) => site.names[position].map(spell),
            None => Some(operand.replace("qword ptr", "byte ptr")),
        }
    };
    let operands: Option<Vec<_>> = operands.iter().map(real).collect();
    Some(format!("{mnemonic} {}", operands?.join(", ")))
}

fn spell(name: Name) -> String {
    const STEMS: [&str; 8] = ["ax", "cx", "dx", "bx", "sp", "bp", "si", "di"];
    match name {
        Name::Byte(unit) => match STEMS.get(usize::from(unit / 2)) {
            Some(stem) => {
                format!("{}{}", stem.trim_end_matches('x'), if is_high(unit) { 'h' } else { 'l' })
            }
            None => format!("r{}b", unit / 2),
        },
        Name::Dword(register) => match STEMS.get(usize::from(register)) {
            Some(stem) => format!("e{stem}"),
            None => format!("r{register}d"),
        },
    }
}

/// Whether two instructions on bytes are the same. Of a constant, only the low byte counts.
fn is_same(one: &str, other: &str) -> bool {
    fn split(text: &str) -> Option<(&str, u8)> {
        let (rest, constant) = text.rsplit_once(", ")?;
        let digits = constant.trim_start_matches('-');
        let size = match digits.strip_prefix("0x") {
            Some(digits) => u64::from_str_radix(digits, 16),
            None => digits.parse(),
        };
        let byte = size.ok()? as u8;
        Some((rest, if digits == constant { byte } else { byte.wrapping_neg() }))
    }
    one == other || split(one).is_some_and(|parts| Some(parts) == split(other))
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

    const AL: Option<Name> = Some(Name::Byte(0));
    const AH: Option<Name> = Some(Name::Byte(1));
    const CL: Option<Name> = Some(Name::Byte(2));
    const BH: Option<Name> = Some(Name::Byte(7));
    const SIL: Option<Name> = Some(Name::Byte(12));
    const ESI: Option<Name> = Some(Name::Dword(6));

    /// `toggled` are the bits of the byte at `index` that the probe has otherwise.
    fn rewritten(
        operation: Option<Operation>,
        [first, second]: [Option<Name>; 2],
        marker: &[u8],
        (index, toggled): (usize, u8),
    ) -> Result<String, String> {
        let own = || Operation::Narrowed(Form::of(&Parts::read(marker).unwrap()).unwrap());
        let site = Site {
            operation: operation.unwrap_or_else(own),
            names: [first, second, None, None],
            tag: 1,
        };
        let mut probe = marker.to_vec();
        probe[index] ^= toggled;
        replace(&Decoder::new().unwrap(), &site, &mut marker.to_vec(), &probe)
    }

    #[test]
    fn markers_become_byte_moves() {
        let moved =
            |operation, names| rewritten(Some(operation), names, &[0x4d, 0x89, 0xc8], (2, 9));
        assert_eq!(moved(Operation::Move, [AH, CL]).unwrap(), "mov ah, cl");
        assert_eq!(moved(Operation::Move, [AL, SIL]).unwrap(), "mov al, sil");
        assert_eq!(moved(Operation::ZeroExtend, [ESI, BH]).unwrap(), "movzx esi, bh");
        assert_eq!(moved(Operation::Exchange, [CL, BH]).unwrap(), "xchg cl, bh");
        let load =
            rewritten(Some(Operation::Move), [BH, None], &[0x4c, 0x8b, 0x44, 0x24, 16], (2, 8));
        assert_eq!(load.unwrap(), "mov bh, byte ptr [rsp + 0x10]");
    }

    #[test]
    fn instructions_become_their_byte_forms() {
        let narrowed = |names, marker: &[u8], probe| rewritten(None, names, marker, probe).unwrap();
        assert_eq!(
            narrowed([AH, None], &[0x4c, 0x0f, 0xb6, 0x47, 3], (3, 8)),
            "mov ah, byte ptr [rdi + 3]"
        );
        assert_eq!(
            narrowed([AL, None], &[0x4d, 0x0f, 0xb6, 0x06], (3, 8)),
            "mov al, byte ptr [r14]"
        );
        assert_eq!(narrowed([BH, None], &[0x44, 0x88, 0x07], (2, 8)), "mov byte ptr [rdi], bh");
        assert_eq!(narrowed([AH, CL], &[0x45, 0x01, 0xc8], (2, 9)), "add ah, cl");
        assert_eq!(narrowed([AH, BH], &[0x45, 0x3a, 0xc1], (2, 9)), "cmp ah, bh");
        assert_eq!(narrowed([AH, None], &[0x41, 0x83, 0xf0, 0xfe], (2, 1)), "xor ah, 0xfe");
        assert_eq!(narrowed([BH, None], &[0x41, 0xb8, 200, 0, 0, 0], (1, 1)), "mov bh, 0xc8");
        assert_eq!(narrowed([ESI, AH], &[0x4d, 0x0f, 0xb6, 0xc1], (3, 9)), "movzx esi, ah");
    }

    #[test]
    fn what_is_no_marker_or_cannot_be_encoded_is_refused() {
        let moved = |names, marker: &[u8], probe| {
            rewritten(Some(Operation::Move), names, marker, probe).unwrap_err()
        };
        assert_eq!(
            moved([AH, CL], &[0x4d, 0x01, 0xc8], (2, 9)),
            "`add r8, r9` is not the marker that was planned"
        );
        assert_eq!(
            moved([AH, CL], &[0x4d, 0x89, 0xc8], (2, 18)),
            "`mov r8, r9` is not the marker that was planned"
        );
        assert_eq!(moved([AH, SIL], &[0x4d, 0x89, 0xc8], (2, 9)), "`mov ah, sil` has no encoding");
        let from_r14 = rewritten(None, [AH, None], &[0x4d, 0x0f, 0xb6, 0x06], (3, 8));
        assert_eq!(from_r14.unwrap_err(), "`mov ah, byte ptr [r14]` has no encoding");
    }
}
