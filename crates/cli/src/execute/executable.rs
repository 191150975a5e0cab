//! Wraps linked code in a static Linux executable that makes a list of calls.
//!
//! It has no C library, so no cross toolchain is needed. Its one segment holds the headers, a
//! driver, a table of calls, their buffers and the functions.

use super::jit::{Image, PAGE_BYTES};
use super::trampoline::{SLOT_BYTES, Slot};

/// Where the segment is loaded.
const BASE: usize = 0x1000_0000;
const DRIVER_OFFSET: usize = 128;
/// The drivers find the table this far from their own start.
const TABLE_OFFSET: usize = DRIVER_OFFSET + 128;

/// The entry point. For each `(function, buffer, size)` in the table, up to a row of zeros, it calls
/// `function(buffer)` and writes the buffer to standard output.
pub struct Driver {
    elf_machine: u16,
    code: &'static [u32],
}

pub const AARCH64: Driver = Driver {
    elf_machine: object::elf::EM_AARCH64,
    code: &[
        0x1000_0413, //       adr  x19, table
        0xa940_0269, // next: ldp  x9, x0, [x19]
        0xb400_0109, //       cbz  x9, done
        0xd63f_0120, //       blr  x9
        0xd280_0020, //       mov  x0, 1
        0xa940_8a61, //       ldp  x1, x2, [x19, 8]
        0xd280_0808, //       mov  x8, 64 (write)
        0xd400_0001, //       svc  0
        0x9100_6273, //       add  x19, x19, 24
        0x17ff_fff8, //       b    next
        0xd280_0ba8, // done: mov  x8, 93 (exit, with the zero in x0)
        0xd400_0001, //       svc  0
    ],
};

pub const RISCV64: Driver = Driver {
    elf_machine: object::elf::EM_RISCV,
    code: &[
        0x0000_0497, //       auipc s1, 0
        0x0804_b303, // next: ld    t1, table(s1)
        0x0884_b503, //       ld    a0, table+8(s1)
        0x0203_0263, //       beqz  t1, done
        0x0003_00e7, //       jalr  t1
        0x0010_0513, //       li    a0, 1
        0x0884_b583, //       ld    a1, table+8(s1)
        0x0904_b603, //       ld    a2, table+16(s1)
        0x0400_0893, //       li    a7, 64 (write)
        0x0000_0073, //       ecall
        0x0184_8493, //       addi  s1, s1, 24
        0xfd9f_f06f, //       j     next
        0x05d0_0893, // done: li    a7, 93 (exit, with the zero in a0)
        0x0000_0073, //       ecall
    ],
};

impl Driver {
    /// A file that calls each of `entries`, addresses in `image`, with its buffer.
    pub fn executable(
        &self,
        image: &Image,
        entries: &[*const u8],
        buffers: &[Vec<Slot>],
    ) -> Vec<u8> {
        let data_offset = (TABLE_OFFSET + 24 * (entries.len() + 1)).next_multiple_of(SLOT_BYTES);
        let data: Vec<_> = buffers.iter().flatten().flat_map(|slot| slot.to_le_bytes()).collect();
        let code_offset = (data_offset + data.len()).next_multiple_of(PAGE_BYTES);
        let moved =
            |address: usize| address.wrapping_sub(image.origin).wrapping_add(BASE + code_offset);
        let mut table = Vec::new();
        let mut buffer_address = BASE + data_offset;
        for (entry, buffer) in entries.iter().zip(buffers) {
            let size = buffer.len() * SLOT_BYTES;
            table.extend(words([moved(entry.addr()), buffer_address, size]));
            buffer_address += size;
        }
        let mut file = vec![0; code_offset + image.bytes.len()];
        let headers = self.headers(file.len());
        let driver: Vec<_> = self.code.iter().flat_map(|word| word.to_le_bytes()).collect();
        let mut put =
            |offset: usize, bytes: &[u8]| file[offset..][..bytes.len()].copy_from_slice(bytes);
        put(0, &headers);
        put(DRIVER_OFFSET, &driver);
        put(TABLE_OFFSET, &table);
        put(data_offset, &data);
        put(code_offset, &image.bytes);
        for &offset in &image.addresses {
            let address = image.bytes[offset..].first_chunk().expect("a relocation is in the code");
            put(code_offset + offset, &words([moved(u64::from_le_bytes(*address) as usize)]));
        }
        file
    }

    /// The ELF header and the header of one segment, which may be read, written and executed.
    fn headers(&self, size: usize) -> Vec<u8> {
        use object::elf::{ET_EXEC, PF_R, PF_W, PF_X, PT_LOAD};
        let (header_bytes, segment_header_bytes) = (64, 56);
        let mut bytes = b"\x7fELF\x02\x01\x01\0\0\0\0\0\0\0\0\0".to_vec();
        bytes.extend([ET_EXEC, self.elf_machine, 1, 0].map(u16::to_le_bytes).concat());
        bytes.extend(words([BASE + DRIVER_OFFSET, header_bytes.into(), 0]));
        bytes.extend(
            [0, 0, header_bytes, segment_header_bytes, 1, 0, 0, 0].map(u16::to_le_bytes).concat(),
        );
        bytes.extend([PT_LOAD, PF_R | PF_W | PF_X].map(u32::to_le_bytes).concat());
        bytes.extend(words([0, BASE, BASE, size, size, PAGE_BYTES]));
        bytes
    }
}

fn words<const N: usize>(values: [usize; N]) -> Vec<u8> {
    values.map(|value| (value as u64).to_le_bytes()).concat()
}
