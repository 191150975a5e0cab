//! Links compiled functions in this process's memory.

use super::runtime;
use crate::allocation::panics;
use crate::codegen::{clif::Compiled, link};
use anyhow::{Result, bail};
use cranelift_codegen::binemit::Reloc;
use cranelift_codegen::isa::OwnedTargetIsa;
use cranelift_jit::{ArenaMemoryProvider, JITBuilder, JITModule};
use cranelift_module::{FuncId, FuncOrDataId, Module};
use std::mem::ManuallyDrop;

/// Linked code, which is unmapped when this is dropped.
pub struct Jit {
    module: ManuallyDrop<JITModule>,
    ids: Vec<FuncId>,
}

/// A copy of linked code that can be moved by whole pages.
pub struct Image {
    /// The address that the first byte was linked for.
    pub origin: usize,
    pub bytes: Vec<u8>,
    /// The offset of each 64-bit address in the code.
    pub addresses: Vec<usize>,
}

/// The largest page of any target.
pub const PAGE_BYTES: usize = 1 << 16;

impl Jit {
    pub fn link(isa: &OwnedTargetIsa, functions: &[Compiled]) -> Result<Self> {
        let mut builder =
            JITBuilder::with_isa(isa.clone(), cranelift_module::default_libcall_names());
        builder.symbols(runtime::symbols());
        // One mapping keeps every function within reach of the others' near calls.
        let size: usize = functions.iter().map(|f| 2 * f.code.code_buffer().len() + 4096).sum();
        builder.memory_provider(Box::new(ArenaMemoryProvider::new_with_size(size + PAGE_BYTES)?));
        let link = || {
            let mut jit =
                Self { module: ManuallyDrop::new(JITModule::new(builder)), ids: Vec::new() };
            jit.ids = link::define(&mut *jit.module, functions)?;
            jit.module.finalize_definitions()?;
            Ok(jit)
        };
        panics::catch("Cranelift's linker", link)?
    }

    pub fn address(&self, symbol: &str) -> Result<*const u8> {
        match self.module.get_name(symbol) {
            Some(FuncOrDataId::Func(id)) => Ok(self.module.get_finalized_function(id)),
            _ => bail!("no function `{symbol}` was linked"),
        }
    }

    /// The address of each function, in the order that they were given.
    pub fn addresses(&self) -> impl Iterator<Item = usize> {
        self.ids.iter().map(|&id| self.module.get_finalized_function(id).addr())
    }

    /// Copies `functions`, which must be the ones that were linked.
    pub fn image(&self, functions: &[Compiled]) -> Image {
        let origin = self.addresses().min().unwrap_or(0) / PAGE_BYTES * PAGE_BYTES;
        let mut image = Image { origin, bytes: Vec::new(), addresses: Vec::new() };
        for (function, &id) in functions.iter().zip(&self.ids) {
            let (start, size) =
                (self.module.get_finalized_function(id), function.code.code_buffer().len());
            let offset = start.addr() - origin;
            image.bytes.resize(image.bytes.len().max(offset + size), 0);
            // SAFETY: the module holds a readable copy of this function's code there.
            image.bytes[offset..][..size]
                .copy_from_slice(unsafe { std::slice::from_raw_parts(start, size) });
            let absolute = function.code.buffer.relocs().iter().filter(|r| r.kind == Reloc::Abs8);
            image.addresses.extend(absolute.map(|relocation| offset + relocation.offset as usize));
        }
        image
    }
}

impl Drop for Jit {
    fn drop(&mut self) {
        // SAFETY: the module is not used again, and `Machine::execute` has finished its calls.
        unsafe { ManuallyDrop::take(&mut self.module).free_memory() }
    }
}
