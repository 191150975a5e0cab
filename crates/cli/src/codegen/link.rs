//! Puts compiled functions into an object file or a JIT's memory, joined by name.

use super::clif::Compiled;
use crate::allocation::panics;
use crate::target;
use anyhow::{Result, ensure};
use cranelift_codegen::ir::{self, ExternalName, GlobalValueData, UserFuncName};
use cranelift_codegen::isa::OwnedTargetIsa;
use cranelift_codegen::{FinalizedMachReloc, FinalizedRelocTarget};
use cranelift_module::{FuncId, FuncOrDataId, Linkage, Module, ModuleReloc, ModuleRelocTarget};
use cranelift_object::{ObjectBuilder, ObjectModule};

/// The linker's name for a function: `%f` is `f`, and `u0:1` is `u0_1`.
pub fn symbol(name: &UserFuncName) -> String {
    linker_name(&name.to_string())
}

/// The linker's name for something that `body` refers to.
pub fn external_symbol(body: &ir::Function, name: &ExternalName) -> String {
    linker_name(&name.display(Some(&body.params)).to_string())
}

fn linker_name(name: &str) -> String {
    name.trim_start_matches('%').replace(':', "_")
}

/// An object file that exports `functions` and imports whatever else they name.
pub fn object_file(isa: &OwnedTargetIsa, functions: &[Compiled]) -> Result<Vec<u8>> {
    ensure!(!target::is_pulley(isa.triple()), "Pulley bytecode has no object format for a linker");
    let write = || {
        let names = cranelift_module::default_libcall_names();
        let mut module = ObjectModule::new(ObjectBuilder::new(isa.clone(), "tessera", names)?);
        define(&mut module, functions)?;
        Ok(module.finish().emit()?)
    };
    panics::catch("Cranelift's object writer", write)?
}

/// Declares and defines `functions` in `module`, and returns their ids.
pub fn define(module: &mut dyn Module, functions: &[Compiled]) -> Result<Vec<FuncId>> {
    let mut ids = Vec::new();
    for Compiled { body, .. } in functions {
        let name = symbol(&body.name);
        ensure!(module.get_name(&name).is_none(), "function {} is defined twice", body.name);
        ids.push(module.declare_function(&name, Linkage::Export, &body.signature)?);
    }
    for (Compiled { body, code, .. }, &id) in functions.iter().zip(&ids) {
        let relocations = code.buffer.relocs().iter().map(|r| relocation(module, body, id, r));
        let relocations = relocations.collect::<Result<Vec<_>>>()?;
        let alignment = code.buffer.alignment.into();
        module.define_function_bytes(id, alignment, code.code_buffer(), &relocations)?;
    }
    Ok(ids)
}

fn relocation(
    module: &mut dyn Module,
    body: &ir::Function,
    id: FuncId,
    relocation: &FinalizedMachReloc,
) -> Result<ModuleReloc> {
    let FinalizedMachReloc { offset, kind, addend, ref target } = *relocation;
    let FinalizedRelocTarget::ExternalName(
        name @ (ExternalName::TestCase(_) | ExternalName::User(_)),
    ) = target
    else {
        return Ok(ModuleReloc::from_mach_reloc(relocation, body, id));
    };
    Ok(ModuleReloc { offset, kind, addend, name: resolve(module, body, name)? })
}

/// The module's entry for `name`, which becomes an import if it has none.
fn resolve(
    module: &mut dyn Module,
    body: &ir::Function,
    name: &ExternalName,
) -> Result<ModuleRelocTarget> {
    let text = external_symbol(body, name);
    let thread_local = body.global_values.values().find_map(|global| match global {
        GlobalValueData::Symbol { name: found, tls, .. } if found == name => Some(*tls),
        _ => None,
    });
    Ok(match (module.get_name(&text), thread_local) {
        (Some(FuncOrDataId::Func(id)), _) => id.into(),
        (Some(FuncOrDataId::Data(id)), _) => id.into(),
        (None, Some(tls)) => module.declare_data(&text, Linkage::Import, true, tls)?.into(),
        // The code is compiled already, so nothing reads this signature.
        (None, None) => module.declare_function(&text, Linkage::Import, &body.signature)?.into(),
    })
}
